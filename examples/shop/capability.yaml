# Two tenants in one database. A caller's API key determines its tenant, and it sees only that tenant's rows.
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata:
  name: shop
spec:
  description: Products, customers and orders
  category: sales

  sources:
    - name: main
      sqlite:
        script: shop.sql

  entities:
    # Every tenant sees the same products, but only its own order lines for them.
    - name: products
      source: main
      table: product
      shared: true
      fields:
        - {name: cost, hidden: true}
      relations:
        - name: lines
          entity: order-lines
          join: {id: productId}
    - name: customers
      source: main
      table: customer
      tenantColumn: tenant_id
      relations:
        - name: orders
          entity: orders
          join: {id: customerId}
    - name: orders
      source: main
      table: purchase
      tenantColumn: tenant_id
      fields:
        - {name: customerId, column: customer_id}
        - {name: placedAt, column: placed_at}
        - {name: takenBy, column: taken_by}
      relations:
        - name: customer
          entity: customers
          join: {customerId: id}
        - name: lines
          entity: order-lines
          join: {id: orderId}
    - name: order-lines
      source: main
      table: purchase_line
      tenantColumn: tenant_id
      fields:
        - {name: orderId, column: purchase_id}
        - {name: productId, column: product_id}
        - {name: unitPrice, column: unit_price}
      relations:
        - name: product
          entity: products
          join: {productId: id}

  restrictions:
    maxTop: 500

  auth:
    apiKeys:
      - name: acme-web
        tenant: acme
        keyFrom:
          secretKeyRef: {name: shop-keys, key: acme-web}
      - name: acme-admin
        tenant: acme
        scopes: [admin]
        keyFrom:
          secretKeyRef: {name: shop-keys, key: acme-admin}
      - name: globex-admin
        tenant: globex
        scopes: [admin]
        keyFrom:
          secretKeyRef: {name: shop-keys, key: globex-admin}
  enabledFor: [acme, globex]

  route:
    ingress: {}
  runtime:
    data:
      configMap:
        name: shop-data
