//! Rules for rows and fields, memberships, and PostgreSQL's own policies.
