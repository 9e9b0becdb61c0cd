# This secret is public, so anyone can sign in as any user. It is only for trying the example.
apiVersion: v1
kind: Secret
metadata:
  name: tracker-jwt
stringData:
  secret: this-example-secret-is-public-so-never-use-it
