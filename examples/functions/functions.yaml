# A minimal function. With no parameters, it takes any object.
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: echo
spec:
  capability: reviews
  description: Gives back its input
  function:
    language: assemblyscript
    source: |
      export function handle(input: string): string {
        return input;
      }
---
# Parameters are checked before the call, and become the arguments of its GraphQL field and its MCP tool.
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: shipping
spec:
  capability: reviews
  description: What it costs to send a parcel, in cents
  parameters:
    - {name: grams, type: integer, required: true}
    - {name: express, type: boolean, default: false}
  function:
    language: assemblyscript
    timeout: 2s
    source: |
      import { JSON } from "json-as";

      @json
      class Parcel {
        grams: i64 = 0;
        express: bool = false;
      }

      @json
      class Quote {
        cents: i64 = 0;
      }

      export function handle(input: string): string {
        const parcel = JSON.parse<Parcel>(input);
        if (parcel.grams < 1 || parcel.grams > 20000) {
          throw new Error("a parcel weighs from 1 g to 20 kg");
        }
        const kilos = (parcel.grams + 999) / 1000;
        const quote = new Quote();
        quote.cents = (400 + 150 * kilos) * (parcel.express ? 2 : 1);
        return JSON.stringify(quote);
      }
---
# A pre step. A patch holds only some fields, so it reads the row as a JSON.Obj and not as a class.
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: tidy-review
spec:
  capability: reviews
  function:
    language: assemblyscript
    source: |
      import { JSON } from "json-as";

      export function handle(input: string): string {
        const review = JSON.parse<JSON.Obj>(input);
        const sent = review.get("text");
        if (sent === null || sent.type != JSON.Types.String) return input;
        const text = sent.get<string>().trim();
        if (text.includes("://")) throw new Error("a review cannot hold a link");
        review.set("text", text);
        return JSON.stringify(review);
      }
---
# A post step. With `adds`, the new field is in the schemas of OpenAPI, OData, GraphQL and MCP.
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: count-words
spec:
  capability: reviews
  function:
    language: assemblyscript
    adds:
      - {name: words, type: integer}
    source: |
      import { JSON } from "json-as";

      export function handle(input: string): string {
        const review = JSON.parse<JSON.Obj>(input);
        const parts = review.get("text")!.get<string>().split(" ");
        review.set("words", parts.filter((part: string): bool => part != "").length);
        return JSON.stringify(review);
      }
