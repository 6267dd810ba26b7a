//! Chooses a server's proxy from the environment. An unusable proxy is an error, and is never bypassed.

use std::net::IpAddr;

use ureq::{Proxy, ProxyProtocol};

const FOR_ALL: [&str; 2] = ["all_proxy", "ALL_PROXY"];
const FOR_HTTP: [&str; 2] = ["http_proxy", "HTTP_PROXY"];
const FOR_HTTPS: [&str; 2] = ["https_proxy", "HTTPS_PROXY"];
const EXCEPTIONS: [&str; 2] = ["no_proxy", "NO_PROXY"];

/// The variables that are set and not empty, each with its value.
pub(super) struct ProxySettings(Vec<(&'static str, String)>);

impl ProxySettings {
    pub(super) fn from_environment() -> Self {
        let names = [FOR_ALL, FOR_HTTP, FOR_HTTPS, EXCEPTIONS].into_iter().flatten();
        let read = |name| Some((name, std::env::var_os(name)?.to_string_lossy().trim().to_owned()));
        Self(names.filter_map(read).filter(|(_, value)| !value.is_empty()).collect())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn first_of(&self, groups: &[[&str; 2]]) -> Option<&(&'static str, String)> {
        groups.iter().flatten().find_map(|name| self.0.iter().find(|(set, _)| set == name))
    }

    /// None if the server is to be reached directly. The error names a variable but not its value,
    /// which may hold a password.
    pub(super) fn for_web(
        &self,
        is_https: bool,
        host: &str,
        port: u16,
    ) -> Result<Option<Proxy>, String> {
        if self.exempts(host, port) {
            return Ok(None);
        }
        let usable = |(name, value): &(&str, String)| {
            let speaks_http = |proxy: &Proxy| {
                matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https)
            };
            Proxy::new(value).ok().filter(speaks_http).ok_or_else(|| {
                format!(
                    "{name} is not an http:// or https:// proxy, and no other kind can be used; \
                     to do without it, list this server in NO_PROXY"
                )
            })
        };
        if is_https {
            return self.first_of(&[FOR_HTTPS, FOR_ALL, FOR_HTTP]).map(usable).transpose();
        }
        match self.first_of(&[FOR_HTTP, FOR_ALL]) {
            Some(setting) => usable(setting).map(Some),
            // An HTTP proxy in HTTPS_PROXY does not apply here. Any other kind, such as SOCKS, is
            // probably meant for all traffic, and so is an error.
            None => self.first_of(&[FOR_HTTPS]).map(usable).transpose().map(|_| None),
        }
    }

    /// `ssh` obeys none of the variables.
    pub(super) fn allow_ssh(&self, host: &str, port: u16) -> Result<(), String> {
        match self.first_of(&[FOR_ALL]).filter(|_| !self.exempts(host, port)) {
            Some((name, _)) => Err(format!(
                "{name} is set, which ssh would ignore; list this server in NO_PROXY, and give it a \
                 ProxyCommand in ssh's settings if it needs one"
            )),
            None => Ok(()),
        }
    }

    fn exempts(&self, host: &str, port: u16) -> bool {
        let list = self.first_of(&[EXCEPTIONS]).map_or("", |(_, list)| list).to_ascii_lowercase();
        let host = host.trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase();
        let mut entries = list.split([',', ' ', '\t']).filter(|entry| !entry.is_empty());
        entries.any(|entry| {
            let without_port = entry
                .strip_suffix(&format!(":{port}"))
                .filter(|rest| rest.ends_with(']') || !rest.contains(':'));
            covers(without_port.unwrap_or(entry).trim_matches(['[', ']']), &host)
        })
    }
}

/// An entry is `*`, an address with or without the length of its prefix, or a domain with all below it.
fn covers(entry: &str, host: &str) -> bool {
    let Ok(address) = host.parse::<IpAddr>() else {
        let domain = entry.strip_prefix("*.").unwrap_or(entry).trim_matches('.');
        let before = host.strip_suffix(domain);
        return entry == "*"
            || before.is_some_and(|before| before.is_empty() || before.ends_with('.'));
    };
    let (network, length) = entry.split_once('/').unwrap_or((entry, "128"));
    let differences = match (address, network.parse()) {
        (IpAddr::V4(ours), Ok(IpAddr::V4(theirs))) => {
            u128::from(ours.to_bits() ^ theirs.to_bits()) << 96
        }
        (IpAddr::V6(ours), Ok(IpAddr::V6(theirs))) => ours.to_bits() ^ theirs.to_bits(),
        _ => return entry == "*",
    };
    length.parse().is_ok_and(|length| differences.leading_zeros() >= length)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(variables: &[(&'static str, &str)]) -> ProxySettings {
        ProxySettings(variables.iter().map(|(name, value)| (*name, (*value).into())).collect())
    }

    #[test]
    fn the_variable_for_the_scheme_comes_first() {
        let all =
            [("ALL_PROXY", "all"), ("HTTPS_PROXY", "http://secure"), ("http_proxy", "plain:1")];
        let chosen = |variables: &[_], is_https| {
            let proxy = settings(variables).for_web(is_https, "server", 80).unwrap();
            proxy.map_or(String::new(), |proxy| proxy.host().into())
        };
        assert_eq!([false, true].map(|is_https| chosen(&all, is_https)), ["plain", "secure"]);
        assert_eq!([false, true].map(|is_https| chosen(&all[..1], is_https)), ["all", "all"]);
        assert_eq!([false, true].map(|is_https| chosen(&all[1..2], is_https)), ["", "secure"]);
        assert_eq!([false, true].map(|is_https| chosen(&all[2..], is_https)), ["plain", "plain"]);
    }

    #[test]
    fn an_exception_covers_what_it_names_and_no_more() {
        let list = "Example.org, .lan *.home,one:81,10.0.0.0/8,127.0.0.1,[::1]:81,0.1";
        let settings = settings(&[("NO_PROXY", list)]);
        for host in ["example.org", "a.example.org.", "a.lan", "a.home", "10.9.8.7", "127.0.0.1"] {
            assert!(settings.exempts(host, 80), "{host}");
        }
        for host in ["badexample.org", "example.org.evil", "one", "[::1]", "11.0.0.1", "127.0.0.10"]
        {
            assert!(!settings.exempts(host, 80), "{host}");
        }
        assert!(settings.exempts("one", 81) && settings.exempts("[::1]", 81));
    }
}
