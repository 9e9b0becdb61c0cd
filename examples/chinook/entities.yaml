# The operations on the entities. Without `operations`, an Action allows list and get.
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-artists
spec:
  capability: chinook
  name: artists
  description: Bands and solo performers
  entity:
    name: artists
    operations: [list, get, create, update, delete]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-albums
spec:
  capability: chinook
  name: albums
  description: Albums, each by one artist
  entity:
    name: albums
    operations: [list, get, create, update, delete]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-tracks
spec:
  capability: chinook
  name: tracks
  description: Tracks for sale, with their length and price
  entity:
    name: tracks
    operations: [list, get, create, update, delete]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-genres
spec:
  capability: chinook
  name: genres
  description: Musical genres
  entity:
    name: genres
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-media-types
spec:
  capability: chinook
  name: media-types
  description: The file formats that tracks come in
  entity:
    name: media-types
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-playlists
spec:
  capability: chinook
  name: playlists
  description: Named collections of tracks
  entity:
    name: playlists
    operations: [list, get, create, delete]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-employees
spec:
  capability: chinook
  name: employees
  description: Staff, and who reports to whom
  entity:
    name: employees
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-customers
spec:
  capability: chinook
  name: customers
  description: The people who buy tracks
  entity:
    name: customers
    operations: [list, get, create, update, delete]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-invoices
spec:
  capability: chinook
  name: invoices
  description: Purchases. An invoice cannot be changed once it is written
  entity:
    name: invoices
    operations: [list, get, create]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: chinook-invoice-lines
spec:
  capability: chinook
  name: invoice-lines
  description: The tracks bought on each invoice
  entity:
    name: invoice-lines
    operations: [list, get, create]
