//! The system calls that the scan process may make. Any other fails as if the kernel lacked it.
//!
//! Left out on purpose: starting programs and processes, tracing and signalling others, Unix and raw
//! sockets of its own, modules, mounts, namespaces, BPF, io_uring, and changing owners or modes.

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
pub fn restrict() -> anyhow::Result<()> {
    anyhow::bail!("there is no filter for this architecture")
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub fn restrict() -> anyhow::Result<()> {
    use std::collections::BTreeMap;

    use libc::*;
    use seccompiler::SeccompCmpOp::{Eq, MaskedEq, Ne};
    use seccompiler::{
        BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCondition, SeccompFilter, SeccompRule,
    };

    #[rustfmt::skip]
    let free = [
        // Memory
        SYS_brk, SYS_madvise, SYS_membarrier, SYS_memfd_create, SYS_mlockall, SYS_mmap, SYS_mprotect, SYS_mremap,
        SYS_munmap,
        // Threads, signals and time
        SYS_clock_getres, SYS_clock_gettime, SYS_clock_nanosleep, SYS_exit, SYS_exit_group, SYS_futex,
        SYS_gettimeofday, SYS_nanosleep, SYS_prctl, SYS_restart_syscall, SYS_rseq, SYS_rt_sigaction,
        SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_sched_getaffinity, SYS_sched_getscheduler, SYS_sched_setaffinity,
        SYS_sched_setattr, SYS_sched_yield, SYS_set_robust_list, SYS_sigaltstack, SYS_timerfd_create,
        SYS_timerfd_settime,
        // About itself
        SYS_capget, SYS_getcwd, SYS_getegid, SYS_geteuid, SYS_getgid, SYS_getpid, SYS_getpriority, SYS_getrandom,
        SYS_getrusage, SYS_gettid, SYS_getuid, SYS_uname,
        // Descriptors
        SYS_close, SYS_dup, SYS_dup3, SYS_epoll_create1, SYS_epoll_ctl, SYS_epoll_pwait, SYS_eventfd2, SYS_fcntl,
        SYS_fdatasync, SYS_flock, SYS_fstat, SYS_fstatfs, SYS_fsync, SYS_ftruncate, SYS_lseek, SYS_pipe2, SYS_ppoll,
        SYS_pread64, SYS_pwrite64, SYS_read, SYS_readv, SYS_write, SYS_writev,
        // Paths, which Landlock bounds
        SYS_faccessat, SYS_getdents64, SYS_mkdirat, SYS_newfstatat, SYS_openat, SYS_readlinkat, SYS_renameat,
        SYS_renameat2, SYS_statx, SYS_unlinkat,
        // Sockets
        SYS_accept4, SYS_bind, SYS_connect, SYS_getpeername, SYS_getsockname, SYS_getsockopt, SYS_listen,
        SYS_recvfrom, SYS_recvmsg, SYS_sendmmsg, SYS_sendmsg, SYS_sendto, SYS_setsockopt, SYS_shutdown,
    ];
    #[cfg(target_arch = "x86_64")]
    let older = [
        SYS_access,
        SYS_epoll_wait,
        SYS_lstat,
        SYS_mkdir,
        SYS_open,
        SYS_poll,
        SYS_readlink,
        SYS_rename,
        SYS_stat,
        SYS_unlink,
    ];
    #[cfg(target_arch = "aarch64")]
    let older = [];

    let argument = |index, operator, value: u64| {
        SeccompCondition::new(index, SeccompCmpArgLen::Dword, operator, value)
    };
    let when = |index, operator, value| SeccompRule::new(vec![argument(index, operator, value)?]);
    let thread = CLONE_THREAD as u64;
    let mut rules: BTreeMap<i64, Vec<SeccompRule>> =
        free.into_iter().chain(older).map(|call| (call, Vec::new())).collect();
    rules.extend([
        // The C library falls back to this from clone3, whose flags a filter cannot see.
        (SYS_clone, vec![when(0, MaskedEq(thread), thread)?]),
        (SYS_tgkill, vec![when(0, Eq, std::process::id().into())?]),
        (SYS_prlimit64, vec![when(0, Eq, 0)?]),
        // Typing into the terminal that started it.
        (
            SYS_ioctl,
            vec![SeccompRule::new(vec![
                argument(1, Ne, TIOCSTI as _)?,
                argument(1, Ne, TIOCLINUX as _)?,
            ])?],
        ),
        // A datagram pair could be pointed at any socket on the machine.
        (SYS_socketpair, vec![when(1, MaskedEq(0xf), SOCK_STREAM as u64)?]),
    ]);
    let mut sockets = Vec::new();
    for (family, kind) in [AF_INET, AF_INET6]
        .into_iter()
        .flat_map(|family| [(family, SOCK_STREAM), (family, SOCK_DGRAM)])
    {
        sockets.push(SeccompRule::new(vec![
            argument(0, Eq, family as u64)?,
            argument(1, MaskedEq(0xf), kind as u64)?,
        ])?);
    }
    rules.insert(SYS_socket, sockets);

    let architecture = std::env::consts::ARCH.try_into()?;
    let filter = SeccompFilter::new(
        rules,
        SeccompAction::Errno(ENOSYS as u32),
        SeccompAction::Allow,
        architecture,
    )?;
    Ok(seccompiler::apply_filter(&BpfProgram::try_from(filter)?)?)
}
