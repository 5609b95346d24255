//! Reports: pages, figures and the methods text. They only draw what they are given, or what the store holds.

pub(crate) mod components;
pub(crate) mod exhibit;
pub(crate) mod group;
pub(crate) mod methods;
pub(crate) mod page;
mod references;
pub(crate) mod subject;
pub(crate) mod viewer;
