//! A buffered file whose checksum is taken on the way, and which a second thread can read ahead.
//!
//! A [`Feed`] reads and hashes pieces of the file, and queues them for the [`Tap`]. The thread that inflates a scan is
//! the slowest, so another one does that work for it whenever it has time to spare.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sha2::{Digest, Sha256};

use crate::checksum;

/// Pieces are small at first, since many files are opened for their header alone, and soon grow to a size that makes
/// the cost of a system call vanish. The sizes are restmap's own choice.
const FIRST_PIECE_BYTES: usize = 1 << 12;
const LARGEST_PIECE_BYTES: usize = 1 << 18;
const PIECE_GROWTH: usize = 4;

/// The next bytes of the file; none at its end.
type Piece = io::Result<Vec<u8>>;

/// How far the file has been read. Pieces are sent under the same lock, which keeps them in order.
struct Cursor {
    file: File,
    hasher: Sha256,
    next_size: usize,
    pieces: Sender<Piece>,
}

/// The side that reads the file.
pub(crate) struct Feed {
    cursor: Mutex<Cursor>,
    /// The bytes that have been read and not yet taken by the [`Tap`].
    waiting: AtomicUsize,
}

impl Feed {
    fn cursor(&self) -> MutexGuard<'_, Cursor> {
        self.cursor.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends the next piece or an error, and says whether more may follow.
    fn advance(&self) -> bool {
        let mut cursor = self.cursor();
        let size = cursor.next_size;
        cursor.next_size = (PIECE_GROWTH * size).min(LARGEST_PIECE_BYTES);

        let mut bytes = Vec::with_capacity(size);
        let result = (&cursor.file).take(size as u64).read_to_end(&mut bytes);
        cursor.hasher.update(&bytes);
        self.waiting.fetch_add(bytes.len(), Ordering::Relaxed);

        let has_read_some = matches!(result, Ok(1..));
        let tap_is_open = cursor.pieces.send(result.map(|_| bytes)).is_ok();
        has_read_some && tap_is_open
    }

    /// Reads until so many bytes are waiting, or the file ends.
    pub(crate) fn read_ahead(&self, bytes: usize) {
        while self.waiting.load(Ordering::Relaxed) < bytes {
            if !self.advance() {
                break;
            }
        }
    }

    /// The SHA-256 of what has been read.
    pub(crate) fn checksum(&self) -> String {
        checksum::finish(self.cursor().hasher.clone())
    }
}

/// The side that takes the bytes. It reads them itself when none are waiting.
pub(crate) struct Tap {
    pub(crate) feed: Arc<Feed>,
    pieces: Receiver<Piece>,
    /// The piece that is being taken, and how far.
    piece: Vec<u8>,
    position: usize,
}

impl Tap {
    pub(crate) fn new(file: File) -> Self {
        let (sender, receiver) = channel();
        let cursor = Cursor { file, hasher: Sha256::new(), next_size: FIRST_PIECE_BYTES, pieces: sender };
        let feed = Feed { cursor: Mutex::new(cursor), waiting: AtomicUsize::new(0) };
        Self { feed: Arc::new(feed), pieces: receiver, piece: Vec::new(), position: 0 }
    }

    fn next_piece(&self) -> Piece {
        if let Ok(piece) = self.pieces.try_recv() {
            return piece;
        }
        self.feed.advance();
        self.pieces.recv().map_err(io::Error::other)?
    }
}

impl BufRead for Tap {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.position == self.piece.len() {
            self.piece = self.next_piece()?;
            self.position = 0;
            self.feed.waiting.fetch_sub(self.piece.len(), Ordering::Relaxed);
        }
        Ok(&self.piece[self.position..])
    }

    fn consume(&mut self, count: usize) {
        self.position += count;
    }
}

impl Read for Tap {
    fn read(&mut self, target: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(target)?;
        self.consume(count);
        Ok(count)
    }
}
