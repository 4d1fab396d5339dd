//! The binary with a part of the C library replaced.

use std::process::Command;

use super::{Finished, Rig};

/// Every name has the address in `address`, and none is really looked up. While `down` exists, the
/// name server is silent. Like the lookup of a `.local` name, it needs a Unix socket.
const NAME_SERVER: &str = r#"
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found) {
    while (!access("down", F_OK)) usleep(10000);
    char address[64] = "";
    int helper = socket(AF_UNIX, SOCK_STREAM, 0), file = open("address", O_RDONLY);
    int failed = helper < 0 || read(file, address, 63) <= 0;
    close(helper), close(file);
    struct addrinfo numeric = { .ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM };
    return failed ? EAI_FAIL : ((typeof(getaddrinfo) *)dlsym(RTLD_NEXT, "getaddrinfo"))(address, service, &numeric, found);
}"#;

impl Rig {
    /// The binary, with the C `source` loaded into each of its processes.
    pub fn preloaded(&self, source: &str, arguments: &[&str]) -> Command {
        let headers = ["dlfcn", "fcntl", "netdb", "string", "sys/socket", "unistd"];
        let includes = headers.map(|header| format!("#include <{header}.h>\n")).concat();
        self.write("shim.c", includes + source);
        let mut compiler = Command::new("cc");
        compiler.args(["-D_GNU_SOURCE", "-shared", "-fPIC", "-o", "shim.so", "shim.c", "-ldl"]);
        Finished::from(compiler.current_dir(self.path("")).output().unwrap()).exits(0);
        let mut command = self.command(arguments);
        command.env("LD_PRELOAD", self.path("shim.so"));
        command
    }

    /// Runs the site with [`NAME_SERVER`].
    pub fn run_with_every_name_at(&self, address: std::net::IpAddr) -> super::Running {
        self.write("address", address.to_string());
        let mut host =
            super::Running::spawn(self.preloaded(NAME_SERVER, &["run", "site.toml", "--json"]));
        host.wait_for_scan_process();
        host
    }
}
