//! A buffered file whose checksum is taken on the way, and which a second thread can read ahead.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard};

use sha2::{Digest, Sha256};

use super::checksum;

struct Cursor {
    file: File,
    hasher: Sha256,
    /// Of the next piece; small at first, since many files are opened for their header alone.
    size: usize,
    pieces: Sender<io::Result<Vec<u8>>>,
}

/// The side that reads the file.
pub(super) struct Feed {
    cursor: Mutex<Cursor>,
    /// The bytes that have been read and not yet taken by the [`Tap`].
    waiting: AtomicUsize,
}

impl Feed {
    fn cursor(&self) -> MutexGuard<'_, Cursor> {
        self.cursor.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    /// Sends the next piece or an error, and says whether more may follow.
    fn advance(&self) -> bool {
        let cursor = &mut *self.cursor();
        let mut piece = Vec::with_capacity(cursor.size);
        let result = (&cursor.file).take(cursor.size as u64).read_to_end(&mut piece);
        cursor.size = (4 * cursor.size).min(1 << 18);
        cursor.hasher.update(&piece);
        self.waiting.fetch_add(piece.len(), Ordering::Relaxed);
        let goes_on = matches!(result, Ok(1..));
        cursor.pieces.send(result.map(|_| piece)).is_ok() && goes_on
    }

    pub(super) fn read_ahead(&self, bytes: usize) {
        while self.waiting.load(Ordering::Relaxed) < bytes && self.advance() {}
    }

    /// The SHA-256 of what has been read.
    pub(super) fn checksum(&self) -> String {
        checksum::finish(self.cursor().hasher.clone())
    }
}

/// The side that takes the bytes. It reads them itself when none are waiting.
pub(super) struct Tap {
    pub(super) feed: Arc<Feed>,
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Vec<u8>,
    position: usize,
}

impl Tap {
    pub(super) fn new(file: File) -> Self {
        let (sender, pieces) = channel();
        let cursor = Mutex::new(Cursor { file, hasher: Sha256::new(), size: 1 << 12, pieces: sender });
        Self { feed: Arc::new(Feed { cursor, waiting: 0.into() }), pieces, piece: Vec::new(), position: 0 }
    }
}

impl BufRead for Tap {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.position == self.piece.len() {
            let next = self.pieces.try_recv().or_else(|_| {
                self.feed.advance();
                self.pieces.recv()
            });
            (self.piece, self.position) = (next.map_err(io::Error::other)??, 0);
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
