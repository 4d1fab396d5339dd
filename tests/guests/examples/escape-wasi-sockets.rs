//! Asks WASI for sockets and a name lookup once triggered. It connects to nothing.

use misbehave::*;

guest! { write_outputs: |values| probe(values, attempts) }

fn attempts() -> Result {
    use wasi::sockets::network::IpAddressFamily::Ipv4;
    use wasi::sockets::{instance_network, ip_name_lookup, tcp_create_socket, udp_create_socket};
    attempt("tcp", tcp_create_socket::create_tcp_socket(Ipv4).map_err(|code| code.name()));
    attempt("udp", udp_create_socket::create_udp_socket(Ipv4).map_err(|code| code.name()));
    let lookup =
        ip_name_lookup::resolve_addresses(&instance_network::instance_network(), "localhost");
    attempt("lookup", lookup.map_err(|code| code.name()));
    Ok(())
}
