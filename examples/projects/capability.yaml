# Organizations share one database. The table of members says who belongs to which, and rules say who may see and
# change each row. See docs/rules.md.
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata:
  name: tracker
spec:
  description: Projects, their tasks, and comments

  sources:
    - name: main
      sqlite: {script: projects.sql}

  entities:
    - name: organizations
      source: main
      table: organization
      tenantColumn: id

    - name: members
      source: main
      table: member
      tenantColumn: org_id
      rules:
        - operations: [read]
        # Nobody changes their own membership, so nobody raises their own role.
        - operations: [create, update, delete]
          scopes: [admin]
          where: user_id ne @subject

    - name: projects
      source: main
      table: project
      tenantColumn: org_id
      changes: {}
      fields:
        - {name: owner_id, readOnly: true}
      relations:
        - {name: shares, entity: shares, join: {id: project_id}}
        - {name: tasks, entity: tasks, join: {id: project_id}}
      rules:
        - operations: [read, create, update, delete]
          where: owner_id eq @subject
        - operations: [read]
          where: "shares/any(s: s/user_id eq @subject)"
        - operations: [read, update, delete]
          scopes: [admin]

    # The tables from here on have no tenant column. Their rows belong to the organization of their project.
    - name: shares
      source: main
      table: project_share
      tenantVia: project
      changes: {}
      relations:
        - {name: project, entity: projects, join: {project_id: id}}
      rules:
        - operations: [read, create, delete]
          where: project/owner_id eq @subject
        # Whoever a project is shared with may leave it, and may not pass it on.
        - operations: [read, delete]
          where: user_id eq @subject
        - operations: [read, create, delete]
          scopes: [admin]

    - name: tasks
      source: main
      table: task
      tenantVia: project
      changes: {}
      relations:
        - {name: project, entity: projects, join: {project_id: id}}
        - {name: comments, entity: comments, join: {id: task_id}}
      rules:
        - operations: [read, create, update, delete]
          where: project/owner_id eq @subject
        - operations: [read, create]
          where: "project/shares/any(s: s/user_id eq @subject)"
        # Only the owner moves a task to another project, where others would read it.
        - operations: [update]
          where: "project/shares/any(s: s/user_id eq @subject)"
          fields: [title, done]
        - operations: [read, create, update, delete]
          scopes: [admin]

    - name: comments
      source: main
      table: task_comment
      tenantVia: task
      changes: {}
      fields:
        - {name: author_id, readOnly: true}
      relations:
        - {name: task, entity: tasks, join: {task_id: id}}
      rules:
        - operations: [read]
          where: "task/project/owner_id eq @subject or task/project/shares/any(s: s/user_id eq @subject)"
        # An admin may remove a comment, and may not reword it.
        - operations: [read, delete]
          scopes: [admin]
        # A new comment can only refer to a task that its author may read.
        - operations: [create, delete]
          where: author_id eq @subject
        - operations: [update]
          where: author_id eq @subject
          fields: [body]

  auth:
    # A token says only who the user is.
    jwt:
      issuer: https://id.example.com
      audience: tracker
      keyFrom:
        secretKeyRef: {name: tracker-jwt, key: secret}
    # The user's row gives its tenant, and its role as a scope.
    membership:
      entity: members
      subject: user_id
      tenant: org_id
      scopes: role
  enabledFor: ["*"]

  # In a cluster, relative paths resolve in this ConfigMap.
  runtime:
    data:
      configMap:
        name: tracker-data
