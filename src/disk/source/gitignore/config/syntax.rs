//! The syntax of git's configuration files.

use crate::disk::source::gitignore::files::without_byte_order_mark;

#[derive(Debug, PartialEq)]
pub(super) struct Setting {
    /// In lower case, as is `key`.
    pub(super) section: String,
    pub(super) subsection: Option<Vec<u8>>,
    pub(super) key: String,
    /// None for a key that stands alone.
    pub(super) value: Option<Vec<u8>>,
}

/// The settings in their order, or the number of the first invalid line.
pub(super) fn parse(text: &[u8]) -> Result<Vec<Setting>, usize> {
    let mut parser = Parser { rest: without_byte_order_mark(text) };
    parser.settings().ok_or_else(|| {
        let read = &text[..(text.len() - parser.rest.len()).saturating_sub(1)];
        1 + memchr::memchr_iter(b'\n', read).count()
    })
}

/// A value as a boolean, if it is one.
pub(super) fn truth(value: Option<&[u8]>) -> Option<bool> {
    let Some(value) = value else { return Some(true) };
    match &*str::from_utf8(value).ok()?.to_ascii_lowercase() {
        "true" | "yes" | "on" => Some(true),
        "false" | "no" | "off" | "" => Some(false),
        number => number.parse::<i64>().ok().map(|number| number != 0),
    }
}

/// Each of its steps gives None for what is invalid.
struct Parser<'a> {
    rest: &'a [u8],
}

impl Parser<'_> {
    /// Gives a line feed for any end of a line, and for the end of the text.
    fn next(&mut self) -> u8 {
        let (byte, rest) = match self.rest {
            [b'\r', b'\n', rest @ ..] => (b'\n', rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => (b'\n', self.rest),
        };
        self.rest = rest;
        byte
    }

    fn next_past_blanks(&mut self) -> u8 {
        loop {
            match self.next() {
                b' ' | b'\t' | b'\r' => {}
                byte => return byte,
            }
        }
    }

    fn skip_line(&mut self) {
        while self.next() != b'\n' {}
    }

    fn name(&mut self) -> String {
        let is_in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-.".contains(byte);
        let (name, rest) = self.rest.split_at(self.rest.iter().take_while(is_in_name).count());
        self.rest = rest;
        String::from_utf8_lossy(name).to_ascii_lowercase()
    }

    fn settings(&mut self) -> Option<Vec<Setting>> {
        let (mut settings, mut heading) = (Vec::new(), (String::new(), None));
        while let Some(first) = self.rest.first() {
            if first.is_ascii_alphabetic() {
                let key = self.name();
                let value = match self.next_past_blanks() {
                    b'\n' => None,
                    b'=' => Some(self.value()?),
                    _ => return None,
                };
                let (section, subsection) = heading.clone();
                settings.push(Setting { section, subsection, key, value });
                continue;
            }
            match self.next() {
                b'#' | b';' => self.skip_line(),
                b'[' => heading = (self.name(), self.subsection()?),
                byte if byte.is_ascii_whitespace() => {}
                _ => return None,
            }
        }
        Some(settings)
    }

    /// The rest of a heading, after the section's name.
    fn subsection(&mut self) -> Option<Option<Vec<u8>>> {
        match self.next_past_blanks() {
            b']' => return Some(None),
            b'"' => {}
            _ => return None,
        }
        let mut name = Vec::new();
        loop {
            match self.next() {
                b'\n' => return None,
                b'"' => return (self.next() == b']').then_some(Some(name)),
                b'\\' => name.push(self.next()),
                byte => name.push(byte),
            }
        }
    }

    fn value(&mut self) -> Option<Vec<u8>> {
        let (mut value, mut is_quoted) = (Vec::new(), false);
        // Blanks count only once something has followed them.
        let mut length = 0;
        loop {
            match self.next() {
                b'\n' if is_quoted => return None,
                b'\n' => break,
                b'#' | b';' if !is_quoted => break self.skip_line(),
                blank @ (b' ' | b'\t' | b'\r') if !is_quoted => {
                    value.extend((!value.is_empty()).then_some(blank));
                    continue;
                }
                b'"' => is_quoted = !is_quoted,
                b'\\' => match self.next() {
                    b'\n' => {}
                    b'n' => value.push(b'\n'),
                    b't' => value.push(b'\t'),
                    b'b' => value.push(b'\x08'),
                    byte @ (b'\\' | b'"') => value.push(byte),
                    _ => return None,
                },
                byte => value.push(byte),
            }
            length = value.len();
        }
        value.truncate(length);
        Some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_comments_and_continued_lines_are_understood() {
        let text =
            b"\xef\xbb\xbf; note\r\n[Core] Bare\r\n[a \"B\\\"\"]\n\tkey = x \"#y \"\\\n z  # note";
        let setting = |section: &str, subsection: Option<&str>, key: &str, value: Option<&str>| {
            let (subsection, value) = (subsection.map(Vec::from), value.map(Vec::from));
            Setting { section: section.into(), subsection, key: key.into(), value }
        };
        assert_eq!(
            parse(text).unwrap(),
            [
                setting("core", None, "bare", None),
                setting("a", Some("B\""), "key", Some("x #y  z"))
            ]
        );
    }

    #[test]
    fn an_invalid_line_is_named() {
        for text in ["[a]\nkey = \"open\nmore", "[a]\n[b", "[a]\nkey value", "\n=", "\nkey = \\q"] {
            assert_eq!(parse(text.as_bytes()), Err(2), "{text}");
        }
    }
}
