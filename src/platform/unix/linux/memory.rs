//! How much memory the system has left for this process.

use std::fs::read_to_string;
use std::path::Path;

use rustix::process::Resource;

const OWN_STATUS: &str = "/proc/self/status";

/// In bytes.
pub(crate) fn free() -> Option<u64> {
    let in_the_group = control_group_limit()
        .map(|limit| limit.saturating_sub(bytes_in(OWN_STATUS, "RssAnon:").unwrap_or(0)));
    bytes_in("/proc/meminfo", "MemAvailable:").into_iter().chain(in_the_group).min()
}

/// How many bytes count against the limit on the address space, or else against that on data.
pub(crate) fn used(resource: Resource) -> Option<u64> {
    bytes_in(OWN_STATUS, if resource == Resource::As { "VmSize:" } else { "VmData:" })
}

fn bytes_in(file: &str, label: &str) -> Option<u64> {
    let text = read_to_string(file).ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix(label))?;
    line.trim().strip_suffix(" kB")?.parse::<u64>().ok()?.checked_mul(1024)
}

fn control_group_limit() -> Option<u64> {
    let groups = read_to_string("/proc/self/cgroup").ok()?;
    let limits = groups.lines().filter_map(|line| {
        let (root, file, group) = match line.split_once(':')?.1.split_once(":/")? {
            ("", group) => ("/sys/fs/cgroup", "memory.max", group),
            ("memory", group) => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => return None,
        };
        let limit = |group| {
            read_to_string(Path::new(root).join(group).join(file)).ok()?.trim().parse().ok()
        };
        Path::new(group).ancestors().filter_map(limit).min()
    });
    limits.min()
}
