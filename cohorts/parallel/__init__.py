"""A map over numbered tasks: in this process, in local ones or on a cluster, and into a store."""
