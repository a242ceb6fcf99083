//! The reflector on a real socket.

use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};

use super::socket::Socket;
use crate::clock::Clock;
use crate::error::Result;
use crate::net::probe::{self, Reflector};
use crate::time::Time;

/// A flood keeps one call busy for no more than this many datagrams.
pub(super) const DATAGRAMS_PER_TURN: usize = 256;

pub(crate) struct ReflectorSocket {
    socket: Socket,
    reflector: Reflector<SocketAddr>,
    /// Timestamps count from its start, so they do not tell how long this machine has been up.
    pub(super) clock: Clock,
}

impl ReflectorSocket {
    pub fn bind(address: SocketAddr) -> Result<ReflectorSocket> {
        Ok(ReflectorSocket { socket: Socket::bind(address)?, reflector: Reflector::new(), clock: Clock::start() })
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.address()
    }

    /// Answers until the process is ended.
    pub fn serve(mut self) -> ! {
        loop {
            let next = self.answer_due();
            self.clock.wait(next, [self.as_fd()]);
        }
    }

    /// Answers what has come. Returns when to call again, at the latest.
    pub(super) fn answer_due(&mut self) -> Time {
        for _ in 0..DATAGRAMS_PER_TURN {
            let Some(datagram) = self.socket.receive() else { break };
            let (from, at) = (datagram.from, self.clock.local(datagram.at));
            if let Some(answer) =
                probe::decode(datagram.bytes).and_then(|packet| self.reflector.receive(at, from, packet))
            {
                self.socket.send(&answer.encode(), from);
            }
        }
        let now = self.clock.now();
        while self.reflector.next_time() <= now {
            if let Some((to, answer)) = self.reflector.expire(now) {
                self.socket.send(&answer.encode(), to);
            }
        }
        self.reflector.next_time()
    }
}

impl AsFd for ReflectorSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
