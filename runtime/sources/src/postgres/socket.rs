//! The socket under a connection, with TLS already negotiated.
//!
//! The driver could open its own, but it would offer no `require_auth`, and would hang up too early on a cancel request.

use std::cell::Cell;
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

/// The names of `require_auth`, by the number with which a server asks for each.
pub(super) const AUTH_METHODS: [(u8, &str); 7] = [
    (0, "none"),
    (3, "password"),
    (5, "md5"),
    (7, "gss"),
    (9, "sspi"),
    (10, "scram-sha-256"),
    (10, "oauth"),
];

/// An authentication request starts with `R`, its length and its number.
const REQUEST_BYTES: usize = 9;

pub(super) trait Transport: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Transport for T {}

pub(super) struct Socket {
    transport: Box<dyn Transport>,
    /// The login takes it.
    binding: Cell<Option<ChannelBinding>>,
    /// The methods that the server may ask for, and what it has sent, until it has asked.
    auth: Option<(Vec<&'static str>, Vec<u8>)>,
    waits_for_peer: bool,
}

impl Socket {
    pub fn plain(transport: impl Transport + 'static) -> Self {
        Self {
            transport: Box::new(transport),
            binding: Cell::new(None),
            auth: None,
            waits_for_peer: false,
        }
    }

    pub fn encrypted(transport: impl TlsStream + Transport + 'static) -> Self {
        Self {
            binding: Cell::new(Some(transport.channel_binding())),
            ..Self::plain(transport)
        }
    }

    pub fn for_login(self, auth_methods: Option<Vec<&'static str>>) -> Self {
        Self {
            auth: auth_methods.map(|allowed| (allowed, Vec::new())),
            ..self
        }
    }

    /// It lets the server close first, as libpq does. PgBouncer drops a cancel request whose sender has left, and
    /// version 1.18 crashes on one.
    pub fn for_cancel_request(self) -> Self {
        Self {
            waits_for_peer: true,
            ..self
        }
    }

    /// Fails before the driver sees a request that is not allowed, so no password is sent in reply.
    fn check_auth(&mut self, read: &[u8]) -> io::Result<()> {
        let Some((allowed, seen)) = &mut self.auth else {
            return Ok(());
        };
        seen.extend(read);
        let Some(&[tag, .., number]) = seen.first_chunk::<REQUEST_BYTES>() else {
            return Ok(());
        };
        let asked = AUTH_METHODS.iter().find(|(known, _)| *known == number);
        let asked = asked.map_or("unknown", |(_, name)| *name);
        if tag == b'R' && !allowed.contains(&asked) {
            return Err(io::Error::other(format!(
                "the server's authentication method is '{asked}', which require_auth does not allow"
            )));
        }
        self.auth = None;
        Ok(())
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.transport).poll_read(context, buffer))?;
        Poll::Ready(self.check_auth(&buffer.filled()[before..]))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.transport).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self.waits_for_peer {
            // The server sends nothing, and may close without ending TLS.
            true => (self.poll_read(context, &mut ReadBuf::new(&mut [0]))).map(|_| Ok(())),
            false => Pin::new(&mut self.transport).poll_shutdown(context),
        }
    }
}

impl TlsStream for Socket {
    fn channel_binding(&self) -> ChannelBinding {
        self.binding.take().unwrap_or_else(ChannelBinding::none)
    }
}

/// Stands in for the driver's TLS handshake, and leaves the socket as it is.
pub(super) struct Negotiated;

impl TlsConnect<Socket> for Negotiated {
    type Stream = Socket;
    type Error = Infallible;
    type Future = Ready<Result<Socket, Infallible>>;

    fn connect(self, socket: Socket) -> Self::Future {
        ready(Ok(socket))
    }
}
