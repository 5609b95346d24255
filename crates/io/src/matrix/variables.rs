//! Finding the matrices or the time series among the variables of a file.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use ndarray::{ArrayView2, ArrayView3, ArrayViewD, Axis, CowArray, Ix3};
use restmap_core::journal::{Journal, enumerate_some};

use super::series::{LEAST_FRAMES, RegionsIn, Series};
use super::symmetry::is_undirected;
use super::{Content, Given, Matrix};
use crate::arrays::{MAX_TEXTS, Value, Variable};

/// In the name of a list, in lower case, these show what it names.
const NODE_WORDS: [&str; 6] = ["name", "label", "roi", "region", "node", "parcel"];
const SUBJECT_WORDS: [&str; 4] = ["subj", "sub_", "participant", "file"];
/// Vectors of numbers are names only if they are called one of these, without any plural `s` and in lower case. A word
/// in the name is too little, as `roi_size` shows.
const NODE_NUMBERS: [&str; 9] =
    ["label", "roi", "region", "node", "parcel", "roi_id", "roi_label", "label_id", "node_id"];
const SUBJECT_NUMBERS: [&str; 8] =
    ["subject", "subj", "sub", "participant", "id", "subject_id", "subj_id", "participant_id"];
/// CONN's `resultsROI` files have sources by targets, and perhaps by subjects, and the names of both.
const CONN_VALUES: &str = "Z";
const CONN_SOURCES: &str = "names";
const CONN_TARGETS: &str = "names2";

/// The matrices of several subjects.
pub struct Stack<'a> {
    /// Layers by nodes by nodes.
    values: CowArray<'a, f64, Ix3>,
    names: Vec<String>,
    /// The file's other lists with a text for each layer, by their names. One of them may say whose each layer is.
    pub lists: Vec<(&'a str, &'a [String])>,
}

impl Stack<'_> {
    pub fn layer_count(&self) -> usize {
        self.values.len_of(Axis(0))
    }

    pub fn node_count(&self) -> usize {
        self.values.len_of(Axis(1))
    }

    /// Counted from 0.
    pub fn layer(&self, index: usize) -> Matrix {
        let values = self.values.index_axis(Axis(0), index).to_owned();
        Matrix { values, names: self.names.clone(), assumptions: Vec::new() }
    }
}

/// Turns the vectors that number the nodes or the subjects into lists of names. Nodes that have texts go by those.
pub(super) fn with_numbers_as_names(mut variables: Vec<Variable>) -> Vec<Variable> {
    let has_node_names = lists(&variables).any(|(name, _)| is_of_nodes(name));
    for Variable { name, value } in &mut variables {
        let name = name.to_lowercase();
        let word = name.strip_suffix('s').unwrap_or(&name);
        let could_name = SUBJECT_NUMBERS.contains(&word) || NODE_NUMBERS.contains(&word) && !has_node_names;
        let Value::Numbers(numbers) = &*value else { continue };
        let is_vector = numbers.shape().contains(&numbers.len());
        if !could_name
            || !is_vector
            || numbers.len() as u64 > MAX_TEXTS
            || numbers.iter().any(|number| number.fract() != 0.0)
        {
            continue;
        }
        let texts = Vec::from_iter(numbers.iter().map(f64::to_string));
        if BTreeSet::from_iter(&texts).len() == texts.len() {
            *value = Value::Texts(texts);
        }
    }
    variables
}

/// The variable with this name, or else the only one that fits.
pub(super) fn take<'a>(variables: &'a [Variable], name: Option<&str>, is_series: bool) -> Result<Given<'a>> {
    let mut journal = Journal::default();
    let variable = match name {
        Some(name) => find(variables, name).with_context(|| format!("it has no `{name}`, only {}", list(variables)))?,
        None => choose(variables, is_series, &mut journal)?,
    };
    let Some(numbers) = numbers_of(variable) else { bail!(no_matrix(&[variable])) };
    let conn_names = conn_names(variables).filter(|_| variable.name == CONN_VALUES);
    let content = match (conn_names, numbers.view().into_dimensionality()) {
        (Some((sources, targets)), _) => of_conn(numbers, sources, targets, &mut journal)?,
        (None, Ok(values)) => of_two_axes(values, variables, is_series, &mut journal)?,
        (None, Err(_)) => {
            ensure!(
                !is_series,
                "{} is no table of frames and regions\n  help: save each series alone",
                variable.describe()
            );
            let values = layers_first(numbers.into_dimensionality()?).with_context(|| variable.describe())?;
            let (layer_count, node_count, _) = values.dim();
            let (names_list, names) = node_names(variables, node_count, &mut journal).unzip();
            let is_of_layers =
                |(name, texts): &(&str, &[String])| texts.len() == layer_count && Some(*name) != names_list;
            let lists = lists(variables).filter(is_of_layers).collect();
            Content::Stack(Stack { values: values.into(), names: names.unwrap_or_default(), lists })
        }
    };
    let is_fisher_z = conn_names.is_some() || variable.name.to_lowercase().contains("fisherz");
    let part = Some(variable.name.clone()).filter(|name| !name.is_empty());
    Ok(Given { part, content, is_fisher_z, journal })
}

fn find<'a>(variables: &'a [Variable], name: &str) -> Option<&'a Variable> {
    variables.iter().find(|variable| variable.name == name)
}

fn list<'a>(variables: impl IntoIterator<Item = &'a Variable>) -> String {
    enumerate_some(&Vec::from_iter(variables.into_iter().map(Variable::describe)))
}

fn no_matrix(variables: &[&Variable]) -> String {
    format!(
        "there is no matrix, stack of matrices or time series in {}\n  \
         help: save it as a full array of real numbers with two or three axes, outside of any struct, cell or list",
        if variables.is_empty() { "it".into() } else { list(variables.iter().copied()) }
    )
}

/// Without axes of length 1. `None` unless two or three are left.
fn numbers_of(variable: &Variable) -> Option<ArrayViewD<'_, f64>> {
    let Value::Numbers(numbers) = &variable.value else { return None };
    Some(numbers.view().squeeze()).filter(|numbers| matches!(numbers.ndim(), 2 | 3) && !numbers.is_empty())
}

/// Matrices come before series, since files of matrices often have a table of coordinates too.
fn choose<'a>(variables: &'a [Variable], is_series: bool, journal: &mut Journal) -> Result<&'a Variable> {
    let with_shape = |fits: fn(&[usize]) -> bool| {
        Vec::from_iter(
            variables.iter().filter(|variable| numbers_of(variable).is_some_and(|numbers| fits(numbers.shape()))),
        )
    };
    let conn = find(variables, CONN_VALUES).filter(|_| conn_names(variables).is_some());
    let matrices = with_shape(|shape| shape.windows(2).any(|pair| pair[0] == pair[1]));
    let series = with_shape(|shape| shape.len() == 2 && shape.iter().any(|&length| length >= LEAST_FRAMES));
    let arrays = with_shape(|_| true);
    let by_preference = [Vec::from_iter(conn), if is_series { Vec::new() } else { matrices }, series, arrays];
    let Some(fitting) = by_preference.into_iter().find(|fitting| !fitting.is_empty()) else {
        bail!(no_matrix(&Vec::from_iter(variables)));
    };
    let [chosen] = fitting[..] else {
        bail!(
            "several of its variables could be meant: {}\n  help: name one in the table, as in FILE:{}",
            list(fitting.iter().copied()),
            fitting[0].name
        );
    };
    if variables.len() > 1 {
        journal.note(format!("`{}` was read, as the only variable that fits", chosen.name));
    }
    Ok(chosen)
}

fn of_two_axes<'a>(
    values: ArrayView2<f64>,
    variables: &[Variable],
    is_series: bool,
    journal: &mut Journal,
) -> Result<Content<'a>> {
    let (height, width) = values.dim();
    let names_fit = |count: usize| lists(variables).any(|(name, texts)| is_of_nodes(name) && texts.len() == count);
    let regions_in = match (names_fit(height), names_fit(width)) {
        (true, false) => Some(RegionsIn::Rows),
        (false, true) => Some(RegionsIn::Columns),
        _ => None,
    };
    let node_count = if regions_in == Some(RegionsIn::Rows) { height } else { width };
    let names = node_names(variables, node_count, journal).map(|(_, names)| names).unwrap_or_default();
    if height == width && !is_series {
        return Ok(Content::Matrix(Matrix { values: values.to_owned(), names, assumptions: Vec::new() }));
    }
    Ok(Content::Series(Series::new(values.to_owned(), names, regions_in)?))
}

/// The subjects are last for the NBS toolbox, and first for nilearn.
fn layers_first(values: ArrayView3<f64>) -> Result<ArrayView3<f64>> {
    let from_last = values.permuted_axes([2, 0, 1]);
    let has_squares = |stack: ArrayView3<f64>| stack.dim().1 == stack.dim().2;
    let has_matrices = |stack: ArrayView3<f64>| stack.outer_iter().all(is_undirected);
    match (has_squares(values), has_squares(from_last)) {
        (true, false) => Ok(values),
        (false, true) => Ok(from_last),
        (false, false) => {
            bail!("its layers are not square\n  help: if they are time series, save each in a file of its own")
        }
        (true, true) if has_matrices(values) == has_matrices(from_last) => bail!(
            "its axes are equally long, and symmetry does not show which is that of the subjects\n  \
             help: save each matrix in a file of its own"
        ),
        (true, true) => Ok(if has_matrices(values) { values } else { from_last }),
    }
}

/// The variables that are several texts, with their names.
fn lists(variables: &[Variable]) -> impl Iterator<Item = (&str, &[String])> {
    variables.iter().filter_map(|variable| match &variable.value {
        Value::Texts(texts) if texts.len() > 1 => Some((variable.name.as_str(), texts.as_slice())),
        _ => None,
    })
}

fn is_of_nodes(list_name: &str) -> bool {
    let has = |word: &&str| list_name.to_lowercase().contains(word);
    NODE_WORDS.iter().any(has) && !SUBJECT_WORDS.iter().any(has)
}

/// The one list that has a name of its own for each node, after the name of that list.
fn node_names<'a>(variables: &'a [Variable], count: usize, journal: &mut Journal) -> Option<(&'a str, Vec<String>)> {
    let fits = |(name, texts): &(&str, &[String])| {
        let distinct: BTreeSet<&String> = texts.iter().filter(|text| !text.is_empty()).collect();
        is_of_nodes(name) && texts.len() == count && distinct.len() == count
    };
    if let [(name, texts)] = Vec::from_iter(lists(variables).filter(fits))[..] {
        journal.note(format!("the nodes are named by `{name}`"));
        return Some((name, texts.to_vec()));
    }
    let is_no_numbers = |variable: &&Variable| !matches!(variable.value, Value::Numbers(_));
    let could_be_names = |variable: &&Variable| match &variable.value {
        Value::Texts(texts) if texts.len() == count => true,
        _ => is_of_nodes(&variable.name),
    };
    let unused = Vec::from_iter(variables.iter().filter(is_no_numbers).filter(could_be_names));
    if !unused.is_empty() {
        journal.warn(format!("no names of nodes were taken from {}; --nodes can give them", list(unused)));
    }
    None
}

fn conn_names(variables: &[Variable]) -> Option<(&[String], &[String])> {
    let texts = |wanted: &str| lists(variables).find(|(name, _)| *name == wanted).map(|(_, texts)| texts);
    texts(CONN_SOURCES).zip(texts(CONN_TARGETS))
}

/// The targets are joined to the sources by name. There are often more of them.
fn of_conn<'a>(
    numbers: ArrayViewD<f64>,
    sources: &[String],
    targets: &[String],
    journal: &mut Journal,
) -> Result<Content<'a>> {
    ensure!(
        numbers.shape()[..2] == [sources.len(), targets.len()],
        "`{CONN_VALUES}` does not have a row for each of `{CONN_SOURCES}` and a column for each of `{CONN_TARGETS}`"
    );
    let mut columns = Vec::new();
    for source in sources {
        let [column] = Vec::from_iter((0..targets.len()).filter(|&column| targets[column] == *source))[..] else {
            bail!("the source {source} is not once among the targets\n  help: in CONN, make each source a target too");
        };
        columns.push(column);
    }
    journal.note(format!("the nodes are CONN's sources, and are named by `{CONN_SOURCES}`"));
    let left_out = Vec::from_iter(targets.iter().filter(|target| !sources.contains(target)));
    if !left_out.is_empty() {
        journal.warn(format!("targets that are no sources were left out: {}", enumerate_some(&left_out)));
    }
    let values = numbers.select(Axis(1), &columns);
    let names = sources.to_vec();
    if values.ndim() == 2 {
        return Ok(Content::Matrix(Matrix { values: values.into_dimensionality()?, names, assumptions: Vec::new() }));
    }
    let values = values.into_dimensionality::<Ix3>()?.permuted_axes([2, 0, 1]);
    Ok(Content::Stack(Stack { values: values.into(), names, lists: Vec::new() }))
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, ArrayD};

    use super::*;

    #[test]
    fn numbers_name_nodes_and_subjects_where_their_variable_says_so() {
        let vector = |name: &str, numbers: &[f64]| Variable {
            name: name.into(),
            value: Value::Numbers(Array1::from(numbers.to_vec()).into_dyn()),
        };
        let variables = with_numbers_as_names(vec![
            Variable { name: "r".into(), value: Value::Numbers(ArrayD::zeros(vec![2, 3, 3])) },
            vector("Labels", &[2101.0, 2001.0, 2002.0]),
            vector("roi_sizes", &[40.0, 50.0, 60.0]),
            vector("subjects", &[2.0, 1.0]),
        ]);
        let Content::Stack(stack) = take(&variables, None, false).unwrap().content else { panic!("no stack") };
        assert_eq!(stack.layer(0).names, ["2101", "2001", "2002"]);
        assert_eq!(stack.lists, [("subjects", &["2".to_owned(), "1".to_owned()][..])]);
    }
}
