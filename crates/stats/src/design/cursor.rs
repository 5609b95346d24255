//! Reading a formula or a contrast sign by sign, and pointing at a fault in it.

use std::ops::Range;

use anyhow::{Error, Result, anyhow};

/// Parentheses may be nested this deep. restmap's own choice, far beyond any model and within any stack.
const DEEPEST: usize = 32;

pub(super) struct Cursor<'a> {
    text: &'a str,
    /// In bytes.
    place: usize,
    depth: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, place: 0, depth: 0 }
    }

    /// Where the next word or sign begins.
    pub(super) fn here(&mut self) -> usize {
        self.place = self.text.len() - self.text[self.place..].trim_start().len();
        self.place
    }

    pub(super) fn peek(&mut self) -> Option<char> {
        self.text[self.here()..].chars().next()
    }

    /// Steps over a sign if it comes next.
    pub(super) fn take(&mut self, sign: char) -> bool {
        let is_next = self.peek() == Some(sign);
        if is_next {
            self.place += sign.len_utf8();
        }
        is_next
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = &self.text[self.here()..];
        let taken = &rest[..rest.find(|letter| !belongs(letter)).unwrap_or(rest.len())];
        self.place += taken.len();
        taken
    }

    /// The text up to a sign, and steps over that. The sign that opened it has just been taken.
    pub(super) fn until(&mut self, closing: char) -> Result<&'a str> {
        let Some((inside, _)) = self.text[self.place..].split_once(closing) else {
            return Err(self.fault(self.place - 1..self.place, &format!("this is not closed by `{closing}`")));
        };
        self.place += inside.len() + closing.len_utf8();
        Ok(inside.trim())
    }

    /// A column's name as R writes it, if one comes next. Between backticks it may hold any sign.
    pub(super) fn name(&mut self) -> Result<Option<&'a str>> {
        if self.take('`') {
            return self.until('`').map(Some);
        }
        let begins_name = self.peek().is_some_and(|letter| letter.is_alphabetic() || letter == '_');
        Ok(begins_name.then(|| self.take_while(|letter| letter.is_alphanumeric() || "_.".contains(letter))))
    }

    /// A number without a sign, if one comes next.
    pub(super) fn number(&mut self) -> Result<Option<f64>> {
        let start = self.here();
        match self.take_while(|letter| letter.is_ascii_digit() || letter == '.') {
            "" => Ok(None),
            digits => digits.parse().map(Some).map_err(|_| self.fault_from(start, "this is no number")),
        }
    }

    /// Steps over an opening parenthesis if it comes next, and returns its place.
    pub(super) fn open(&mut self) -> Result<Option<usize>> {
        let place = self.here();
        if !self.take('(') {
            return Ok(None);
        }
        self.depth += 1;
        if self.depth > DEEPEST {
            Err(self.fault_from(place, "there are too many parentheses"))
        } else {
            Ok(Some(place))
        }
    }

    /// Steps over the parenthesis that closes the one at `opened`.
    pub(super) fn close(&mut self, opened: usize) -> Result<()> {
        self.depth -= 1;
        if self.take(')') {
            Ok(())
        } else if self.peek().is_none() {
            Err(self.fault(opened..opened + 1, "this parenthesis is not closed"))
        } else {
            Err(self.expected("an operator or `)`"))
        }
    }

    /// An error unless all has been read.
    pub(super) fn finish(&mut self) -> Result<()> {
        match self.peek() {
            None => Ok(()),
            Some(')') => Err(self.fault(self.place..self.place + 1, "this parenthesis closes nothing")),
            Some(_) => Err(self.expected("an operator such as `+`")),
        }
    }

    /// The error that something else must come next.
    pub(super) fn expected(&mut self, what: &str) -> Error {
        let place = self.here();
        self.fault(place..place, &format!("{what} must come here"))
    }

    /// An error about all that has been read from `start` on.
    pub(super) fn fault_from(&self, start: usize, message: &str) -> Error {
        self.fault(start..self.text[..self.place].trim_end().len().max(start), message)
    }

    fn fault(&self, bytes: Range<usize>, message: &str) -> Error {
        let indent = " ".repeat(self.text[..bytes.start].chars().count());
        let marks = "^".repeat(self.text[bytes].chars().count().max(1));
        anyhow!("{message}\n    {}\n    {indent}{marks}", self.text.replace(char::is_whitespace, " "))
    }
}
