apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: tracker-organizations
spec:
  capability: tracker
  name: organizations
  description: The caller's organization
  entity:
    name: organizations
    operations: [list]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: tracker-members
spec:
  capability: tracker
  name: members
  description: Who belongs to the organization, as an admin or a member
  entity:
    name: members
    operations: [list, get, create, update, delete]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: tracker-projects
spec:
  capability: tracker
  name: projects
  description: The projects that the caller owns or has a share in. An admin sees all
  entity:
    name: projects
    operations: [list, get, create, update, delete]
  pipeline:
    pre:
      - set:
          id: {from: uuid}
          owner_id: {from: caller.subject, on: [create]}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: tracker-shares
spec:
  capability: tracker
  name: shares
  description: Who a project is shared with
  entity:
    name: shares
    operations: [list, get, create, delete]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: tracker-tasks
spec:
  capability: tracker
  name: tasks
  description: The work in a project
  entity:
    name: tasks
    operations: [list, get, create, update, delete]
  pipeline:
    pre:
      - set:
          id: {from: uuid}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: tracker-comments
spec:
  capability: tracker
  name: comments
  description: Comments on a task. Only its author edits one
  entity:
    name: comments
    operations: [list, get, create, update, delete]
  pipeline:
    pre:
      - set:
          id: {from: uuid}
          author_id: {from: caller.subject, on: [create]}
