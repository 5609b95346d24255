//! `restmap nbs` joins nodes and subjects by name, and never by position where there are names.

use crate::support::{Scratch, Sheet};

const NAMES: [&str; 4] = ["PCC", "mPFC", "AG", "V1"];
const NUMBERS: [&str; 4] = ["2001", "17", "53", "4"];
const SUBJECTS: usize = 8;

/// The groups differ between the first two nodes alone.
fn value(subject: usize, first: usize, second: usize) -> f64 {
    let noise = ((subject * 7 + (first + second) * 3 + first * second) as f64).sin() / 20.0;
    let is_planted = subject < SUBJECTS / 2 && first + second == 1;
    0.3 + noise + f64::from(is_planted)
}

/// A matrix with names on both sides, in which the nodes stand in this order.
fn named(subject: usize, names: [&str; 4], order: [usize; 4]) -> String {
    let mut text = format!(",{}\n", order.map(|node| names[node]).join(","));
    for row in order {
        text += &format!("{},{}\n", names[row], order.map(|column| value(subject, row, column).to_string()).join(","));
    }
    text
}

fn study(id_column: &str, matrix: impl Fn(usize) -> String) -> Scratch {
    let scratch = Scratch::empty();
    let mut table = format!("{id_column},group,matrix\n");
    for subject in 0..SUBJECTS {
        scratch.write(&format!("{subject}.csv"), matrix(subject));
        table += &format!("{subject},{},{subject}.csv\n", if subject < SUBJECTS / 2 { "a" } else { "b" });
    }
    scratch.write("study.csv", table);
    scratch
}

/// The nodes of the edge with the largest t.
#[track_caller]
fn strongest_edge(scratch: &Scratch) -> String {
    let edges = Sheet::read(&scratch.path("out/edgestats.tsv"));
    let t = edges.numbers("t");
    assert_eq!(t.len(), 6);
    assert_eq!(t.iter().filter(|&&t| t > 10.0).count(), 1, "{t:?}");
    let row = t.iter().position(|&t| t > 10.0).unwrap();
    format!("{}-{}", edges.texts("node_a")[row], edges.texts("node_b")[row])
}

fn order_of(subject: usize) -> [usize; 4] {
    if subject.is_multiple_of(2) { [0, 1, 2, 3] } else { [2, 0, 3, 1] }
}

#[test]
fn matrices_and_the_table_of_nodes_may_each_have_an_order_of_their_own() {
    let scratch = study("participant_id", |subject| named(subject, NAMES, order_of(subject)));
    scratch.write("nodes.tsv", "name\tnetwork\nAG\tx\nPCC\tx\nV1\ty\nmPFC\tx\n");
    scratch.ok("nbs study.csv out").says("were put in the order of 0.csv");
    assert_eq!(strongest_edge(&scratch), "PCC-mPFC");

    scratch.write("nodes.tsv", "name\nAG\nPCC\nV2\nmPFC\n");
    scratch.run("nbs study.csv out").exits(1).says("nodes.tsv has no node with the name V1");
    scratch.write("3.csv", named(3, ["PCC", "mPFC", "AG", "M1"], order_of(3)));
    scratch.run("nbs study.csv out").exits(1).says("3.csv has no node with the name V1");
}

#[test]
fn names_can_be_numbers() {
    let scratch = study("participant_id", |subject| named(subject, NUMBERS, order_of(subject)));
    scratch.ok("nbs study.csv out");
    assert_eq!(strongest_edge(&scratch), "2001-17");
    scratch.write("nodes.tsv", "index\tname\n4\tV1\n17\tmPFC\n53\tAG\n2001\tPCC\n");
    scratch.ok("nbs study.csv out");
    assert_eq!(strongest_edge(&scratch), "PCC-mPFC");
}

#[test]
fn a_triangle_without_its_diagonal_keeps_every_node() {
    let scratch = study("participant_id", |subject| {
        let cell = |row, column| if column < row { value(subject, row, column).to_string() } else { String::new() };
        [0, 1, 2, 3].map(|row| [0, 1, 2, 3].map(|column| cell(row, column)).join(",")).join("\n")
    });
    scratch.ok("nbs study.csv out");
    assert_eq!(strongest_edge(&scratch), "1-2");
}

#[test]
fn rows_without_a_known_identifier_are_joined_to_nothing() {
    let scratch = study("animal", |subject| named(subject, NAMES, order_of(0)));
    scratch.ok("nbs study.csv out").says("each row was taken as a subject of its own");
    scratch.write("people.csv", "participant_id,group\n1,a\n2,b\n3,a\n4,b\n5,a\n6,b\n7,a\n8,b\n");
    scratch.run("nbs study.csv out --participants people.csv").exits(1).says("no column `participant_id`");
}

#[test]
fn groups_may_differ_by_a_sign_alone() {
    let scratch = study("participant_id", |subject| named(subject, NAMES, order_of(0)));
    scratch.write("study.csv", scratch.text("study.csv").replace(",a,", ",1,").replace(",b,", ",-1,"));
    scratch.ok("nbs study.csv out --groups 1 -1");
    assert_eq!(strongest_edge(&scratch), "PCC-mPFC");
    assert_eq!(Sheet::read(&scratch.path("out/components.tsv")).texts("direction"), ["1>-1"]);
}

#[test]
fn a_table_of_nodes_is_joined_by_its_numbers_or_by_names_in_another_spelling() {
    let scratch = study("participant_id", |subject| named(subject, ["V1", "V2", "V3", "V4"], order_of(0)));
    for (table, edge, said) in [
        ("ROI,name\n4,D\n3,C\n2,B\n1,A\n", "A-B", "in the order of its numbers"),
        (",name\n3,D\n2,C\n1,B\n0,A\n", "A-B", "in the order of its numbers"),
        ("name\nv-4\nv-3\nv-2\nv-1\n", "v-1-v-2", "looked up by name"),
        ("rank,name\n4,D\n3,C\n2,B\n1,A\n", "D-C", "warning: the column `rank` of nodes.csv counts the nodes"),
    ] {
        scratch.write("nodes.csv", table);
        scratch.ok("nbs study.csv out --nodes nodes.csv").says(said);
        assert_eq!(strongest_edge(&scratch), edge);
    }
}
