mod links;
mod scope;
