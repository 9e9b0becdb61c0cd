//! TLS for the certificates that the driver refuses and MySQL's own client takes.
//!
//! The driver accepts no other verifier and no open socket. So it connects in plain to a private Unix socket, from
//! which its bytes are relayed over TLS. That costs a hop, so the driver's own TLS is tried first.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use futures::TryFutureExt;
use mysql_async::consts::CapabilityFlags;
use mysql_async::{Conn, OptsBuilder};
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, copy, split};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::server::KEEPALIVE;
use crate::tls::Tls;

/// The request for TLS is the start of the client's first packet.
const TLS_REQUEST_BYTES: usize = 32;

type Cause = Box<dyn Error + Send + Sync>;

pub(super) async fn connect(
    options: OptsBuilder,
    address: SocketAddr,
    host: &str,
    tls: &Tls,
) -> Result<Conn, Cause> {
    let connector = TlsConnector::from(Arc::new(tls.client()?));
    let name = ServerName::try_from(host.to_owned())?;
    let folder = tempfile::Builder::new()
        .prefix("caprail-")
        .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
        .tempdir()?;
    let path = folder.path().join("socket");
    let listener = UnixListener::bind(&path)?;
    let relay = async {
        let (mut driver, _) = listener.accept().await?;
        let mut server = start_tls(&mut driver, address, connector, name).await?;
        relay_login(&mut driver, &mut server).await?;
        tokio::spawn(relay(driver, server));
        Ok::<_, Cause>(())
    };
    let conn = Conn::new(options.socket(Some(path.to_string_lossy()))).err_into::<Cause>();
    Ok(futures::future::try_join(relay, conn).await?.1)
}

async fn start_tls(
    driver: &mut UnixStream,
    address: SocketAddr,
    connector: TlsConnector,
    name: ServerName<'static>,
) -> Result<TlsStream<TcpStream>, Cause> {
    let mut server = TcpStream::connect(address).await?;
    server.set_nodelay(true)?;
    SockRef::from(&server).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
    let (_, greeting) = read_packet(&mut server).await?;
    write_packet(driver, 0, &greeting).await?;
    let (_, mut login) = read_packet(driver).await?;
    let request = login.first_chunk_mut::<TLS_REQUEST_BYTES>();
    let request = request.ok_or("the driver's login is too short")?;
    request[1] |= CapabilityFlags::CLIENT_SSL.bits().to_le_bytes()[1];
    write_packet(&mut server, 1, request).await?;
    let mut server = connector.connect(name, server).await?;
    write_packet(&mut server, 2, &login).await?;
    Ok(server)
}

/// Until the login ends, the server's packets are numbered one ahead, since it has also seen the request for TLS.
async fn relay_login(driver: &mut UnixStream, server: &mut TlsStream<TcpStream>) -> io::Result<()> {
    loop {
        let (number, packet) = read_packet(server).await?;
        write_packet(driver, number.wrapping_sub(1), &packet).await?;
        match packet[..] {
            // OK, or an error.
            [0x00 | 0xff, ..] => return Ok(()),
            // `caching_sha2_password` knows the password, and OK follows.
            [0x01, 0x03] => {}
            _ => {
                let (number, reply) = read_packet(driver).await?;
                write_packet(server, number.wrapping_add(1), &reply).await?;
            }
        }
    }
}

/// Ends when either side closes.
async fn relay(mut driver: UnixStream, server: TlsStream<TcpStream>) {
    let (mut from_driver, mut to_driver) = driver.split();
    let (mut from_server, mut to_server) = split(server);
    tokio::select! {
        _ = copy(&mut from_driver, &mut to_server) => {}
        _ = copy(&mut from_server, &mut to_driver) => {}
    }
}

/// Its number and its payload.
async fn read_packet(from: &mut (impl AsyncRead + Unpin)) -> io::Result<(u8, Vec<u8>)> {
    let header = from.read_u32_le().await?;
    let mut payload = vec![0; (header & 0xff_ffff) as usize];
    from.read_exact(&mut payload).await?;
    Ok(((header >> 24) as u8, payload))
}

async fn write_packet(
    to: &mut (impl AsyncWrite + Unpin),
    number: u8,
    payload: &[u8],
) -> io::Result<()> {
    let header = (payload.len() as u32 | u32::from(number) << 24).to_le_bytes();
    to.write_all(&[&header[..], payload].concat()).await?;
    to.flush().await
}
