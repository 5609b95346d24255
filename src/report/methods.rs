//! The methods text: the sentences that the steps gave, with their references.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use restmap_core::journal::{Journal, Kind};
use serde::Deserialize;

use super::page::Block;
use crate::store::derivative::VERSION;

#[derive(Deserialize)]
struct Reference {
    author: String,
    year: u32,
    title: String,
    journal: String,
    volume: u32,
    pages: String,
}

static REFERENCES: LazyLock<BTreeMap<String, Reference>> =
    LazyLock::new(|| toml::from_str(include_str!("../../data/references.toml")).expect("the reference list is valid"));

impl Reference {
    fn in_text(&self) -> String {
        let surnames: Vec<&str> = self.author.split(" and ").filter_map(|author| author.split(',').next()).collect();
        match surnames[..] {
            [only] => format!("{only}, {}", self.year),
            [first, second] if second != "others" => format!("{first} & {second}, {}", self.year),
            _ => format!("{} et al., {}", surnames[0], self.year),
        }
    }

    fn in_list(&self) -> String {
        let Self { author, year, title, journal, volume, pages } = self;
        let authors = author.replace(',', "").replace(" and others", " et al.").replace(" and ", ", ");
        format!("{authors} ({year}). {title}. {journal} {volume}, {pages}.")
    }

    fn bibtex(&self, key: &str) -> String {
        let Self { author, year, title, journal, volume, pages } = self;
        format!(
            "@article{{{key},\n  author = {{{author}}},\n  title = {{{{{title}}}}},\n  journal = {{{journal}}},\n  \
             year = {{{year}}},\n  volume = {{{volume}}},\n  pages = {{{}}}\n}}\n",
            pages.replace('-', "--")
        )
    }
}

/// The sentences under one heading, each with the number of runs that it holds for.
#[derive(Default)]
struct Topic {
    heading: String,
    runs: usize,
    sentences: Vec<(String, usize)>,
}

#[derive(Default)]
pub(crate) struct Methods(Vec<Topic>);

/// The text, ready to be shown.
struct Rendered {
    paragraphs: Vec<(String, String)>,
    cited: BTreeSet<&'static str>,
}

impl Methods {
    /// Adds the sentences of one run, or of one analysis, under a heading.
    pub(crate) fn add(&mut self, heading: &str, journal: &Journal) {
        let slot = self.0.iter().position(|topic| topic.heading == heading).unwrap_or(self.0.len());
        if slot == self.0.len() {
            self.0.push(Topic { heading: heading.into(), ..Topic::default() });
        }
        let topic = &mut self.0[slot];
        topic.runs += 1;
        let texts = journal.texts(Kind::Method);
        for (number, text) in texts.iter().enumerate() {
            let position = |text: &str| topic.sentences.iter().position(|(known, _)| known == text);
            match position(text) {
                Some(known) => topic.sentences[known].1 += 1,
                // Before the next sentence that is known, which puts a variant beside its twin.
                None => {
                    let place =
                        texts[number + 1..].iter().find_map(|next| position(next)).unwrap_or(topic.sentences.len());
                    topic.sentences.insert(place, ((*text).to_owned(), 1));
                }
            }
        }
    }

    fn render(&self) -> Rendered {
        let mut cited = BTreeSet::new();
        let mut resolve = |text: &str| {
            let mut parts = text.split("[@");
            let mut resolved = parts.next().unwrap_or_default().to_owned();
            for part in parts {
                let (keys, rest) = part.split_once(']').unwrap_or((part, ""));
                let known: Vec<_> = keys.split("; @").filter_map(|key| REFERENCES.get_key_value(key)).collect();
                cited.extend(known.iter().map(|(key, _)| key.as_str()));
                resolved += &format!(
                    "({}){rest}",
                    known.iter().map(|(_, reference)| reference.in_text()).collect::<Vec<_>>().join("; ")
                );
            }
            resolved
        };
        let paragraph = |topic: &Topic| {
            let qualified = |(text, runs): &(String, usize)| {
                if *runs == topic.runs { text.clone() } else { format!("In {runs} of {} runs: {text}", topic.runs) }
            };
            (topic.heading.clone(), resolve(&topic.sentences.iter().map(qualified).collect::<Vec<_>>().join(" ")))
        };
        Rendered { paragraphs: self.0.iter().map(paragraph).collect(), cited }
    }

    /// The contents of `methods.md` and `methods.bib`.
    pub(crate) fn files(&self) -> [String; 2] {
        let Rendered { paragraphs, cited } = self.render();
        let mut markdown = format!(
            "# Methods\n\nWritten by restmap {VERSION} from the settings in force. You may copy it into a paper.\n"
        );
        paragraphs
            .iter()
            .for_each(|(heading, text)| markdown += &format!("\n## {heading}\n\n{}\n", text.replace('<', "\\<")));
        markdown += "\n## References\n\n";
        cited.iter().for_each(|key| markdown += &format!("- {}\n", REFERENCES[*key].in_list()));
        [markdown, cited.iter().map(|key| REFERENCES[*key].bibtex(key)).collect::<Vec<_>>().join("\n")]
    }

    pub(crate) fn blocks(&self) -> Vec<Block> {
        let Rendered { paragraphs, cited } = self.render();
        let paragraphs =
            paragraphs.into_iter().flat_map(|(heading, text)| [Block::Heading { text: heading }, Block::Text { text }]);
        let items = cited.iter().map(|key| REFERENCES[*key].in_list()).collect();
        paragraphs.chain([Block::Heading { text: "References".into() }, Block::List { items }]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentence_that_holds_for_some_runs_says_so() {
        let mut methods = Methods::default();
        for variant in ["A.", "B.", "A."] {
            let mut journal = Journal::default();
            ["First [@zang2007; @zou2008].", variant, "Last."].into_iter().for_each(|text| journal.method(text));
            methods.add("default", &journal);
        }
        let [markdown, bibtex] = methods.files();
        assert!(
            markdown
                .contains("First (Zang et al., 2007; Zou et al., 2008). In 2 of 3 runs: A. In 1 of 3 runs: B. Last.")
        );
        assert_eq!(bibtex.matches("@article").count(), 2);
    }

    #[test]
    fn every_citation_in_the_source_is_in_the_list() {
        let sources = ["src", "crates"]
            .into_iter()
            .flat_map(|folder| walkdir::WalkDir::new(std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)))
            .flatten();
        let pattern = regex_lite::Regex::new(r"@([a-z]+\d{4})").unwrap();
        for text in sources.filter_map(|entry| std::fs::read_to_string(entry.path()).ok()) {
            pattern.captures_iter(&text).for_each(|found| assert!(REFERENCES.contains_key(&found[1]), "{}", &found[1]));
        }
    }
}
