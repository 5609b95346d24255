//! Taking a scan through the steps of several recipes, each step once.
//!
//! Recipes that begin with the same steps share them, so the steps form a tree. It is walked depth first, and only the
//! series on the way to the present leaf are in memory.

use anyhow::Result;
use restmap_signal::method::Results;
use restmap_signal::recipe::Recipe;
use restmap_signal::steps::{self, ChosenStep, PreparedScan};

use super::load::LoadedRun;
use super::supplies::DeclaredSupplies;

/// A scan at the end of some recipes' steps.
pub(super) struct Leaf<'a> {
    pub(super) scan: PreparedScan<'a>,
    /// What each of those steps has made and said.
    pub(super) of_steps: Vec<&'a Results>,
}

/// Gets a leaf, or the error of the step that kept it from being reached, and the numbers of its recipes.
type Visit<'v> = dyn FnMut(Result<&Leaf>, &[usize]) + 'v;

/// Calls `visit` once for each distinct list of steps.
pub(super) fn walk(run: &LoadedRun, recipes: &[&Recipe], visit: &mut Visit) {
    let tree = Tree { run, steps: recipes.iter().map(|recipe| steps::of_recipe(recipe)).collect() };
    let root = Leaf { scan: PreparedScan::new(&run.inputs, &run.series), of_steps: Vec::new() };
    tree.descend(&root, &Vec::from_iter(0..recipes.len()), visit);
}

struct Tree<'a> {
    run: &'a LoadedRun<'a>,
    /// Of each recipe.
    steps: Vec<Vec<ChosenStep>>,
}

/// The recipes that go on in one way.
struct Branch<'a> {
    /// None for those that have no more steps.
    next_step: Option<&'a ChosenStep>,
    recipes: Vec<usize>,
}

impl Tree<'_> {
    fn descend(&self, here: &Leaf, recipes: &[usize], visit: &mut Visit) {
        for Branch { next_step, recipes } in self.branches(recipes, here.of_steps.len()) {
            let Some(step) = next_step else {
                visit(Ok(here), &recipes);
                continue;
            };
            match step.apply(&here.scan, &DeclaredSupplies::new(self.run, step.needs())) {
                Ok((change, results)) => {
                    let of_steps = [&here.of_steps[..], &[&results]].concat();
                    self.descend(&Leaf { scan: here.scan.after(&change), of_steps }, &recipes, visit);
                }
                Err(error) => visit(Err(error), &recipes),
            }
        }
    }

    /// Sorts some recipes by the step that follows their first `depth` ones.
    fn branches(&self, recipes: &[usize], depth: usize) -> Vec<Branch<'_>> {
        let mut branches: Vec<Branch> = Vec::new();
        for &recipe in recipes {
            let next_step = self.steps[recipe].get(depth);
            match branches.iter_mut().find(|branch| branch.next_step == next_step) {
                Some(branch) => branch.recipes.push(recipe),
                None => branches.push(Branch { next_step, recipes: vec![recipe] }),
            }
        }
        branches
    }
}
