openapi: 3.1.0
info:
  title: The xmlsync relay
  version: "1"
  description: >-
    http.md explains this interface, and sql.md the columns. An optional argument may also be null. Later releases may
    add routes, optional arguments and columns.
security: [{token: []}]

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: "A static token, or a user's JWT."}
  schemas:
    Any: {}
    Id: {type: string, minLength: 1, maxLength: 200, description: At most 200 bytes.}
    Principal: &principal {type: string, description: Refuses the request unless the caller has this principal.}
    Scope: &scope {type: string, description: Set by a relay for its own client.}
    Namespaces: {type: object, additionalProperties: {type: string}}
    Variables: {type: object, additionalProperties: {type: [string, number, boolean]}}
    Cursors: {type: object, additionalProperties: {type: [string, "null"]}, description: By subscription.}
    Entries:
      type: array
      items:
        type: object
        additionalProperties: false
        required: [xpath, ts]
        properties:
          xpath: {type: string}
          ts: {type: integer}
          namespaces: {$ref: "#/components/schemas/Namespaces"}
          variables: {$ref: "#/components/schemas/Variables"}
    SyncRequests:
      type: array
      items:
        type: object
        additionalProperties: false
        required: [document]
        properties:
          document: {type: string}
          ts: {type: [integer, "null"]}
          set_id: {type: [string, "null"]}
          drop: {type: [array, "null"], items: {type: integer}}
          add: {type: [array, "null"], items: {type: [string, object]}}
          new: {type: [integer, "null"]}
          after: {type: [string, "null"]}
          own: {type: [array, "null"], items: {type: string}}
    Reply:
      type: object
      additionalProperties: false
      required: [rows]
      properties:
        rows: {type: array, items: {type: object}}
        age_ms: {type: integer, minimum: 1, description: "How long ago the server last confirmed a cached answer."}
    Error:
      type: object
      additionalProperties: false
      required: [error]
      properties:
        error:
          type: object
          additionalProperties: false
          required: [status, message, sqlstate, origin, code]
          properties:
            status: {type: integer, minimum: 1, maximum: 8}
            message: {type: string}
            sqlstate: {type: string, pattern: "^([0-9A-Z]{5})?$"}
            origin: {enum: [relay, server]}
            code: {type: string}
            retry_after_ms: {type: integer}
  responses:
    Error: &error
      description: An error.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

paths:
  /v1/sync:
    post:
      operationId: sync
      tags: [documents]
      summary: Brings copies of documents up to date, in parts.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [requests]
              properties:
                requests: {$ref: "#/components/schemas/SyncRequests"}
                max_bytes: {type: integer}
                direct: {type: boolean}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [ts, diff, set_id, needed, sqlstate, message]
                      properties:
                        ts: {type: [integer, "null"]}
                        diff: {type: [string, "null"]}
                        set_id: {type: [string, "null"]}
                        needed: {type: [array, "null"]}
                        sqlstate: {type: [string, "null"]}
                        message: {type: [string, "null"]}

  /v1/query:
    post:
      operationId: query
      tags: [documents]
      summary: Fetches the answer to one query, less what the client holds.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, xpath]
              properties:
                document: {type: string}
                xpath: {type: string}
                cached: {$ref: "#/components/schemas/Entries"}
                namespaces: {$ref: "#/components/schemas/Namespaces"}
                variables: {$ref: "#/components/schemas/Variables"}
                direct: {type: boolean}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [ts, diff, needed]
                      properties:
                        ts: {type: integer}
                        diff: {type: string}
                        needed: {type: array}

  /v1/status_check:
    post:
      operationId: status_check
      tags: [documents]
      summary: Tells what has changed in the answers that a client holds.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, reads]
              properties:
                document: {type: string}
                reads: {$ref: "#/components/schemas/Entries"}
                direct: {type: boolean}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [ts, diff]
                      properties:
                        ts: {type: integer}
                        diff: {type: [string, "null"]}

  /v1/evaluate:
    post:
      operationId: evaluate
      tags: [documents]
      summary: Returns the nodes or the value of a query.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, xpath]
              properties:
                document: {type: string}
                xpath: {type: string}
                namespaces: {$ref: "#/components/schemas/Namespaces"}
                variables: {$ref: "#/components/schemas/Variables"}
                as_of: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [node, value, content, ts]
                      properties:
                        node: {type: [string, "null"]}
                        value: {type: [string, "null"]}
                        content: {type: [string, "null"]}
                        ts: {type: integer}

  /v1/prolog:
    post:
      operationId: prolog
      tags: [documents]
      summary: Returns the text before the document element.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, as_of]
              properties:
                document: {type: string}
                as_of: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [prolog]
                      properties:
                        prolog: {type: [string, "null"]}

  /v1/commit_patch:
    post:
      operationId: commit_patch
      tags: [documents]
      summary: Commits a patch if the reads still hold.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, patch]
              properties:
                document: {type: string}
                patch: {type: string}
                reads: {$ref: "#/components/schemas/Entries"}
                request_id: {$ref: "#/components/schemas/Id"}
                namespaces: {$ref: "#/components/schemas/Namespaces"}
                repeat: {type: boolean}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [committed, ts, reason, diff]
                      properties:
                        committed: {type: boolean}
                        ts: {type: integer}
                        reason: {type: [string, "null"]}
                        diff: {type: [string, "null"]}

  /v1/commit:
    post:
      operationId: commit
      tags: [documents]
      summary: Commits a patch if the reads still hold, and brings the client up to date.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document]
              properties:
                document: {type: string}
                writes: {type: string}
                reads: {$ref: "#/components/schemas/Entries"}
                request_id: {$ref: "#/components/schemas/Id"}
                cached: {$ref: "#/components/schemas/Entries"}
                namespaces: {$ref: "#/components/schemas/Namespaces"}
                repeat: {type: boolean}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [committed, ts, reason, diff]
                      properties:
                        committed: {type: boolean}
                        ts: {type: integer}
                        reason: {type: [string, "null"]}
                        diff: {type: [string, "null"]}

  /v1/commit_status:
    post:
      operationId: commit_status
      tags: [documents]
      summary: Returns the verdict on a request id, or no row.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, request_id]
              properties:
                document: {type: string}
                request_id: {$ref: "#/components/schemas/Id"}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [committed, ts, reason]
                      properties:
                        committed: {type: boolean}
                        ts: {type: integer}
                        reason: {type: [string, "null"]}

  /v1/put:
    post:
      operationId: put
      tags: [documents]
      summary: Stores a whole document.
      parameters:
        - {name: document, in: query, required: true, schema: {type: string}}
        - {name: if_ts, in: query, schema: {type: integer}}
      requestBody: {required: true, content: {"*/*": {}}}
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [ts]
                      properties:
                        ts: {type: integer}

  /v1/upload:
    post:
      operationId: upload
      tags: [documents]
      summary: Stores one part of a file, and returns how many bytes the server has.
      parameters:
        - {name: document, in: query, required: true, schema: {type: string}}
        - {name: upload_id, in: query, required: true, schema: {$ref: "#/components/schemas/Id"}}
        - {name: start, in: query, required: true, schema: {type: integer}}
      requestBody: {required: true, content: {"*/*": {}}}
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [size]
                      properties:
                        size: {type: integer}

  /v1/put_upload:
    post:
      operationId: put_upload
      tags: [documents]
      summary: Stores an uploaded file as a document.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, upload_id, size]
              properties:
                document: {type: string}
                upload_id: {$ref: "#/components/schemas/Id"}
                size: {type: integer}
                if_ts: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [ts]
                      properties:
                        ts: {type: integer}

  /v1/history:
    post:
      operationId: history
      tags: [documents]
      summary: Lists the versions of a document, the newest first.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document]
              properties:
                document: {type: string}
                limit: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [ts, committed_at, author, actor, request_id, added, removed, altered]
                      properties:
                        ts: {type: integer}
                        committed_at: {type: string}
                        author: {type: [string, "null"]}
                        actor: {type: [string, "null"]}
                        request_id: {type: [string, "null"]}
                        added: {type: [integer, "null"]}
                        removed: {type: [integer, "null"]}
                        altered: {type: [integer, "null"]}

  /v1/get_document:
    post:
      operationId: get_document
      tags: [documents]
      summary: Returns a version of a document as text.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document]
              properties:
                document: {type: string}
                as_of: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [ts, content]
                      properties:
                        ts: {type: integer}
                        content: {type: string}

  /v1/compare:
    post:
      operationId: compare
      tags: [documents]
      summary: Returns the patch from one version to another.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, from_ts]
              properties:
                document: {type: string}
                from_ts: {type: integer}
                to_ts: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [patch]
                      properties:
                        patch: {type: string}

  /v1/merge_document:
    post:
      operationId: merge_document
      tags: [documents]
      summary: Commits what a file changes from an earlier version, on top of the later ones.
      parameters:
        - {name: document, in: query, required: true, schema: {type: string}}
        - {name: base_ts, in: query, required: true, schema: {type: integer}}
        - {name: request_id, in: query, required: true, schema: {$ref: "#/components/schemas/Id"}}
        - {name: prefer, in: query, schema: {type: string, enum: [mine, theirs]}}
      requestBody: {required: true, content: {"*/*": {}}}
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [committed, ts, conflicts]
                      properties:
                        committed: {type: boolean}
                        ts: {type: integer}
                        conflicts: {type: [array, "null"]}

  /v1/revert_commit:
    post:
      operationId: revert_commit
      tags: [documents]
      summary: Undoes one commit, and keeps the later ones.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document, commit_ts, request_id]
              properties:
                document: {type: string}
                commit_ts: {type: integer}
                prefer: {type: string, enum: [mine, theirs]}
                request_id: {$ref: "#/components/schemas/Id"}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [committed, ts, conflicts]
                      properties:
                        committed: {type: boolean}
                        ts: {type: integer}
                        conflicts: {type: [array, "null"]}

  /v1/get_schema:
    post:
      operationId: get_schema
      tags: [documents]
      summary: Returns a document's schema and the text of its DTD, unless their digest is known.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document]
              properties:
                document: {type: string}
                known: {type: string}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [schema, dtd, digest]
                      properties:
                        schema: {type: [string, "null"]}
                        dtd: {type: [string, "null"]}
                        digest: {type: [string, "null"]}

  /v1/drop_document:
    post:
      operationId: drop_document
      tags: [documents]
      summary: Drops a document with its history. A user's token cannot.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [document]
              properties:
                document: {type: string}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]

  /v1/documents:
    post:
      operationId: documents
      tags: [documents]
      summary: Lists the documents that the caller may read.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [document, owner, access, ts, changed_at, oldest_ts, versions, retention,
                        request_retention, readers, writers]
                      properties:
                        document: {type: string}
                        owner: {type: [string, "null"]}
                        access: {type: string}
                        ts: {type: integer}
                        changed_at: {type: string}
                        oldest_ts: {type: integer}
                        versions: {type: integer}
                        retention: {type: [string, "null"]}
                        request_retention: {type: [string, "null"]}
                        readers: {type: [array, "null"]}
                        writers: {type: [array, "null"]}

  /v1/principal:
    post:
      operationId: principal
      tags: [documents]
      summary: Tells whose request ids the caller's are.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [principal]
                      properties:
                        principal: {type: string}

  /v1/register:
    post:
      operationId: register
      tags: [subscriptions]
      summary: Creates a client if it is new, and returns its channel.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [client]
              properties:
                client: {type: string}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [channel]
                      properties:
                        channel: {type: string}

  /v1/drop_client:
    post:
      operationId: drop_client
      tags: [subscriptions]
      summary: Removes a client and its subscriptions.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [client]
              properties:
                client: {type: string}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [drop_client]
                      properties:
                        drop_client: {type: string}

  /v1/subscribe:
    post:
      operationId: subscribe
      tags: [subscriptions]
      summary: Subscribes to a SELECT, or to a named query.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
                - type: object
                  additionalProperties: false
                  required: [client, query]
                  properties:
                    client: {type: string}
                    query: {type: string}
                    params: {type: array}
                    context: {type: array}
                    principal: *principal
                    scope: *scope
                - type: object
                  additionalProperties: false
                  required: [client, name]
                  properties:
                    client: {type: string}
                    name: {type: string}
                    args: {type: object}
                    context: {type: array}
                    principal: *principal
                    scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [subscription]
                      properties:
                        subscription: {type: integer}

  /v1/subscribe_xpath:
    post:
      operationId: subscribe_xpath
      tags: [subscriptions]
      summary: Subscribes to an XPath query.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [client, document, xpath]
              properties:
                client: {type: string}
                document: {type: string}
                xpath: {type: string}
                namespaces: {$ref: "#/components/schemas/Namespaces"}
                variables: {$ref: "#/components/schemas/Variables"}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [subscription]
                      properties:
                        subscription: {type: integer}

  /v1/unsubscribe:
    post:
      operationId: unsubscribe
      tags: [subscriptions]
      summary: Removes a subscription.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [subscription]
              properties:
                subscription: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [unsubscribe]
                      properties:
                        unsubscribe: {type: string}

  /v1/set_context:
    post:
      operationId: set_context
      tags: [subscriptions]
      summary: Moves a client's subscriptions.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [client, context]
              properties:
                client: {type: string}
                context: {type: array}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [set_context]
                      properties:
                        set_context: {type: string}

  /v1/describe:
    post:
      operationId: describe
      tags: [subscriptions]
      summary: Lists the columns of a subscription's result.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [subscription]
              properties:
                subscription: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [name, type, relation, attribute, key]
                      properties:
                        name: {type: string}
                        type: {type: string}
                        relation: {type: [string, "null"]}
                        attribute: {type: [string, "null"]}
                        key: {type: boolean}

  /v1/describe_targets:
    post:
      operationId: describe_targets
      tags: [subscriptions]
      summary: Tells which writes show in a subscription's result.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [subscription]
              properties:
                subscription: {type: integer}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [targets]
                      properties:
                        targets: {$ref: "#/components/schemas/Any"}

  /v1/poll:
    post:
      operationId: poll
      tags: [subscriptions]
      summary: Lists a client's stale subscriptions.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [client]
              properties:
                client: {type: string}
                cursors: {$ref: "#/components/schemas/Cursors"}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [subscription, reason]
                      properties:
                        subscription: {type: integer}
                        reason: {type: string}

  /v1/pull_all:
    post:
      operationId: pull_all
      tags: [subscriptions]
      summary: Returns the changes of several subscriptions, under one snapshot.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [client, cursors]
              properties:
                client: {type: string}
                cursors: {$ref: "#/components/schemas/Cursors"}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [subscription, cursor, reset, columns, changes, diff, error, sqlstate]
                      properties:
                        subscription: {type: integer}
                        cursor: {type: [string, "null"]}
                        reset: {type: [boolean, "null"]}
                        columns: {type: [array, "null"]}
                        changes: {type: [array, "null"]}
                        diff: {type: [string, "null"]}
                        error: {type: [string, "null"]}
                        sqlstate: {type: [string, "null"]}

  /v1/pull_rows:
    post:
      operationId: pull_rows
      tags: [subscriptions]
      summary: Returns the rows that one subscription has gained and lost, each on a line.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [subscription]
              properties:
                subscription: {type: integer}
                since: {type: string}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [cursor, reset, columns, added, removed]
                      properties:
                        cursor: {type: string}
                        reset: {type: boolean}
                        columns: {type: [array, "null"]}
                        added: {type: [string, "null"]}
                        removed: {type: [string, "null"]}

  /v1/pull_xpath:
    post:
      operationId: pull_xpath
      tags: [subscriptions]
      summary: Tells whether an XPath subscription has changed.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [subscription]
              properties:
                subscription: {type: integer}
                since: {type: string}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [cursor, changed]
                      properties:
                        cursor: {type: string}
                        changed: {type: boolean}

  /v1/acknowledge:
    post:
      operationId: acknowledge
      tags: [subscriptions]
      summary: Does what pull_xpath does, without the server writing a diff.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [subscription]
              properties:
                subscription: {type: integer}
                since: {type: string}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [cursor, changed]
                      properties:
                        cursor: {type: string}
                        changed: {type: boolean}

  /v1/commit_rows:
    post:
      operationId: commit_rows
      tags: [rows]
      summary: Writes rows of the API schema if the reads still hold.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [writes, request_id]
              properties:
                writes: {type: array}
                reads: {type: array}
                request_id: {$ref: "#/components/schemas/Id"}
                after: {type: array}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [committed, reason, stale, failed, detail, returned]
                      properties:
                        committed: {type: boolean}
                        reason: {type: [string, "null"]}
                        stale: {type: [array, "null"]}
                        failed: {type: [integer, "null"]}
                        detail: {type: [object, "null"]}
                        returned: {type: [array, "null"]}

  /v1/commit_rows_status:
    post:
      operationId: commit_rows_status
      tags: [rows]
      summary: Returns the verdict on a request id, or no row.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [request_id]
              properties:
                request_id: {$ref: "#/components/schemas/Id"}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: The rows.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reply"}]
                properties:
                  rows:
                    items:
                      additionalProperties: false
                      required: [committed, reason]
                      properties:
                        committed: {type: boolean}
                        reason: {type: [string, "null"]}

  /v1/batch:
    post:
      operationId: batch
      summary: Runs several operations in order.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [requests]
              properties:
                requests:
                  type: array
                  maxItems: 1000
                  items:
                    type: object
                    additionalProperties: false
                    required: [operation, arguments]
                    properties:
                      operation: {type: string}
                      arguments: {type: object}
                      chained: {type: boolean}
      responses:
        default: *error
        "200":
          description: A line for each request, with the body that its own route would give.
          content: {application/x-ndjson: {}}

  /v1/stream:
    post:
      operationId: stream
      tags: [subscriptions]
      summary: Pushes the changes of a client's subscriptions.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [client, cursors]
              properties:
                client: {type: string}
                cursors: {$ref: "#/components/schemas/Cursors"}
                principal: *principal
                scope: *scope
      responses:
        default: *error
        "200":
          description: Server-sent events, each an array of pull_all's rows.
          content: {text/event-stream: {}}

  /v1/events:
    get:
      operationId: events
      tags: [subscriptions]
      summary: Pushes a client's wake-ups.
      parameters:
        - {name: channel, in: query, required: true, schema: {type: string}}
      responses:
        default: *error
        "200":
          description: The server-sent events "ready" and "wake-up".
          content: {text/event-stream: {}}

  /healthz:
    get:
      operationId: health
      summary: Tells that the relay is serving.
      security: []
      responses:
        default: *error
        "200":
          description: The relay serves, if need be from its cache.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [status, upstream]
                properties:
                  status: {const: ok}
                  upstream: {type: boolean, description: Whether the last request reached the server.}

  /metrics:
    get:
      operationId: metrics
      summary: Returns the metrics, for a static token.
      responses:
        default: *error
        "200":
          description: Prometheus's text format.
          content: {text/plain: {}}
