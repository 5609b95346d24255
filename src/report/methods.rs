//! The methods text: the sentences that the methods gave, with their references.

use std::collections::BTreeSet;

use restmap_core::journal::{Journal, Kind};

use super::page::Block;
use super::references::PUBLICATIONS;
use crate::store::derivative::VERSION;

#[derive(Default)]
pub(crate) struct Methods(Vec<Topic>);

/// The sentences under one heading.
struct Topic {
    heading: String,
    runs: usize,
    sentences: Vec<Sentence>,
}

struct Sentence {
    text: String,
    /// How many of the topic's runs it holds for.
    runs: usize,
}

/// The text with its citations spelled out.
#[derive(Default)]
struct Rendered {
    paragraphs: Vec<Paragraph>,
    /// The keys of the publications.
    cited: BTreeSet<&'static str>,
}

struct Paragraph {
    heading: String,
    text: String,
}

impl Methods {
    /// Adds the sentences of one run, or of one analysis, under a heading.
    pub(crate) fn add(&mut self, heading: &str, journal: &Journal) {
        let place = self.0.iter().position(|topic| topic.heading == heading).unwrap_or(self.0.len());
        if place == self.0.len() {
            self.0.push(Topic { heading: heading.into(), runs: 0, sentences: Vec::new() });
        }
        self.0[place].add_run(&journal.texts(Kind::Method));
    }

    fn render(&self) -> Rendered {
        let mut rendered = Rendered::default();
        for topic in &self.0 {
            let text = spell_out_citations(&topic.text(), &mut rendered.cited);
            rendered.paragraphs.push(Paragraph { heading: topic.heading.clone(), text });
        }
        rendered
    }

    /// The contents of `methods.md` and `methods.bib`.
    pub(crate) fn files(&self) -> [String; 2] {
        let Rendered { paragraphs, cited } = self.render();
        let mut markdown = format!(
            "# Methods\n\nWritten by restmap {VERSION} from the settings in force. You may copy it into a paper.\n"
        );
        for Paragraph { heading, text } in paragraphs {
            // A name from the dataset must not become a tag where the Markdown is shown.
            markdown += &format!("\n## {heading}\n\n{}\n", text.replace('<', "\\<"));
        }
        markdown += "\n## References\n\n";
        let mut entries = Vec::new();
        for key in cited {
            markdown += &format!("- {}\n", PUBLICATIONS[key].in_list());
            entries.push(PUBLICATIONS[key].bibtex(key));
        }
        [markdown, entries.join("\n")]
    }

    /// The same for a report.
    pub(crate) fn blocks(&self) -> Vec<Block> {
        let Rendered { paragraphs, cited } = self.render();
        let mut blocks = Vec::new();
        for Paragraph { heading, text } in paragraphs {
            blocks.push(Block::Heading { text: heading });
            blocks.push(Block::Text { text });
        }
        blocks.push(Block::Heading { text: "References".into() });
        blocks.push(Block::List { items: cited.into_iter().map(|key| PUBLICATIONS[key].in_list()).collect() });
        blocks
    }
}

impl Topic {
    fn add_run(&mut self, texts: &[&str]) {
        self.runs += 1;
        for (number, text) in texts.iter().enumerate() {
            if let Some(known) = self.position(text) {
                self.sentences[known].runs += 1;
                continue;
            }
            // Before the next sentence that is known, which puts a variant beside its twin.
            let next_known = texts[number + 1..].iter().find_map(|next| self.position(next));
            let place = next_known.unwrap_or(self.sentences.len());
            self.sentences.insert(place, Sentence { text: (*text).into(), runs: 1 });
        }
    }

    fn position(&self, text: &str) -> Option<usize> {
        self.sentences.iter().position(|sentence| sentence.text == text)
    }

    fn text(&self) -> String {
        let qualified = |Sentence { text, runs }: &Sentence| {
            if *runs == self.runs { text.clone() } else { format!("In {runs} of {} runs: {text}", self.runs) }
        };
        self.sentences.iter().map(qualified).collect::<Vec<_>>().join(" ")
    }
}

/// Replaces each `[@key; @key]` by authors and years, and notes the keys in `cited`.
fn spell_out_citations(text: &str, cited: &mut BTreeSet<&'static str>) -> String {
    let mut parts = text.split("[@");
    let mut spelled_out = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (keys, rest) = part.split_once(']').unwrap_or((part, ""));
        let mut citations = Vec::new();
        for (key, publication) in keys.split("; @").filter_map(|key| PUBLICATIONS.get_key_value(key)) {
            cited.insert(key.as_str());
            citations.push(publication.in_text());
        }
        spelled_out += &format!("({}){rest}", citations.join("; "));
    }
    spelled_out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentence_that_holds_for_some_runs_says_so() {
        let mut methods = Methods::default();
        for variant in ["A.", "B.", "A."] {
            let mut journal = Journal::default();
            for text in ["First [@zang2007; @zou2008].", variant, "Last."] {
                journal.method(text);
            }
            methods.add("default", &journal);
        }
        let [markdown, bibtex] = methods.files();
        let expected = "First (Zang et al., 2007; Zou et al., 2008). In 2 of 3 runs: A. In 1 of 3 runs: B. Last.";
        assert!(markdown.contains(expected));
        assert_eq!(bibtex.matches("@article").count(), 2);
    }
}
