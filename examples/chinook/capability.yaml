# The data model: one database, its tables as entities, and the relations between them.
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata:
  name: chinook
spec:
  description: A music store's catalog, customers and sales
  category: sales

  sources:
    # A script with no path is a scratch database: writes last until the process ends.
    - name: store
      sqlite:
        script: chinook.sql

  entities:
    # The catalog.
    - name: artists
      source: store
      table: Artist
      relations:
        - name: albums
          entity: albums
          join: {ArtistId: ArtistId}
    - name: albums
      source: store
      table: Album
      relations:
        - name: artist
          entity: artists
          join: {ArtistId: ArtistId}
        - name: tracks
          entity: tracks
          join: {AlbumId: AlbumId}
    - name: tracks
      source: store
      table: Track
      relations:
        - name: album
          entity: albums
          join: {AlbumId: AlbumId}
        - name: artist
          via: [album, artist]
        - name: genre
          entity: genres
          join: {GenreId: GenreId}
        - name: mediaType
          entity: media-types
          join: {MediaTypeId: MediaTypeId}
    - name: genres
      source: store
      table: Genre
      relations:
        - name: tracks
          entity: tracks
          join: {GenreId: GenreId}
    - name: media-types
      source: store
      table: MediaType

    # Playlists reach their tracks through a junction table, which no Action exposes.
    - name: playlists
      source: store
      table: Playlist
      relations:
        - name: entries
          entity: playlist-tracks
          join: {PlaylistId: PlaylistId}
        - name: tracks
          via: [entries, track]
    - name: playlist-tracks
      source: store
      table: PlaylistTrack
      relations:
        - name: track
          entity: tracks
          join: {TrackId: TrackId}

    # People and sales.
    - name: employees
      source: store
      table: Employee
      relations:
        - name: manager
          entity: employees
          join: {ReportsTo: EmployeeId}
        - name: subordinates
          entity: employees
          join: {EmployeeId: ReportsTo}
    - name: customers
      source: store
      table: Customer
      relations:
        - name: invoices
          entity: invoices
          join: {CustomerId: CustomerId}
    - name: invoices
      source: store
      table: Invoice
      relations:
        - name: lines
          entity: invoice-lines
          join: {InvoiceId: InvoiceId}
        - name: customer
          entity: customers
          join: {CustomerId: CustomerId}
    - name: invoice-lines
      source: store
      table: InvoiceLine
      relations:
        - name: invoice
          entity: invoices
          join: {InvoiceId: InvoiceId}
        - name: track
          entity: tracks
          join: {TrackId: TrackId}

  # A caller without a credential is the tenant `demo`, and that tenant is enabled.
  auth:
    anonymous:
      tenant: demo
  enabledFor: [demo]

  # The rest matters only in a cluster. With no host, the Ingress serves /chinook on every host.
  route:
    ingress: {}
  runtime:
    data:
      configMap:
        name: chinook-data
