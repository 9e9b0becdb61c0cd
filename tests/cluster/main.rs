//! Tests on a real Kubernetes, with the operator installed from its chart.
//!
//! `tests/cluster/run` starts the cluster and runs them on its network.

mod admission;
mod availability;
mod chart;
mod children;
mod compatibility;
mod distributed;
mod examples;
mod fallback;
mod functions;
mod gitops;
mod kubernetes;
mod leader_election;
mod lifecycle;
mod manual;
mod operations;
mod operator;
mod registry;
mod reload;
mod routes;
mod sandbox;
mod scaling;
mod shop;
mod stress;
mod volumes;
