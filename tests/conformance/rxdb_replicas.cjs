// Two RxDB replicas of one collection, each on a server of its own: node rxdb_replicas.cjs URL URL COLLECTION
const assert = require("node:assert/strict");
const { setTimeout: sleep } = require("node:timers/promises");
const { createRxDatabase } = require("rxdb");
const { replicateRxCollection } = require("rxdb/plugins/replication");
const { getRxStorageMemory } = require("rxdb/plugins/storage-memory");
const { Subject } = require("rxjs");

const [leftUrl, rightUrl, collection] = process.argv.slice(2);
const schema = {
  version: 0,
  primaryKey: "id",
  type: "object",
  properties: { id: { type: "string", maxLength: 100 }, text: { type: "string" }, version: { type: "number" } },
};

const local = ({ id, text, version, deleted }) => ({ id, ...(text && { text }), version, _deleted: deleted });

// Each local edit names the version that the server will give it, so that the next edit is based on it.
const edit = (document, text) => document.incrementalPatch({ text, version: document.version + 1 });

async function replica(name, url) {
  const database = await createRxDatabase({ name, storage: getRxStorageMemory(), multiInstance: false });
  const { chats } = await database.addCollections({ chats: { schema } });
  const self = { chats, online: true };
  const post = async (route, body) => {
    if (!self.online) throw new Error("offline");
    const response = await fetch(`${url}/${route}`, { method: "POST", body: JSON.stringify({ collection, ...body }) });
    assert.equal(response.status, 200);
    return response;
  };
  const pull = async (last, limit) => {
    const page = await (await post("replication/pull", { checkpoint: last?.checkpoint, limit })).json();
    return { documents: page.documents.map(local), checkpoint: { checkpoint: page.checkpoint } };
  };
  const push = async (rows) => {
    const changes = rows.map(({ newDocumentState: { _deleted, ...document }, assumedMasterState }) => ({
      action: _deleted ? "delete" : "update",
      document,
      baseVersion: assumedMasterState?.version,
    }));
    return (await (await post("replication/push", { changes })).json()).conflicts.map(local);
  };
  const stream$ = new Subject();
  const watch = await post("watch", {});
  watch.body.pipeTo(new WritableStream({ write: () => stream$.next("RESYNC") }));
  self.replication = replicateRxCollection({
    collection: chats,
    replicationIdentifier: name,
    retryTime: 100,
    waitForLeadership: false,
    pull: { handler: pull, batchSize: 2, stream$ },
    push: { handler: push },
  });
  return self;
}

async function converge(replicas, expected) {
  const texts = async ({ chats }) => (await chats.find().exec()).map(({ id, text }) => `${id}: ${text}`).sort();
  for (let tries = 0; ; tries++) {
    try {
      assert.deepEqual(
        await Promise.all(replicas.map(texts)),
        replicas.map(() => expected),
      );
      return await Promise.all(replicas.map(({ replication }) => replication.awaitInSync()));
    } catch (difference) {
      if (tries > 1200) throw difference;
      await sleep(100);
    }
  }
}

async function main() {
  const [left, right] = [await replica("left", leftUrl), await replica("right", rightUrl)];
  const find = ({ chats }, id) => chats.findOne(id).exec();
  await left.chats.bulkInsert(["both", "gone", "left"].map((id) => ({ id, text: "first", version: 1 })));
  await converge([left, right], ["both: first", "gone: first", "left: first"]);

  left.online = right.online = false;
  await edit(await find(left, "both"), "left wins");
  await edit(await find(right, "both"), "right loses");
  await (await find(left, "gone")).remove();
  await edit(await find(right, "gone"), "edited though deleted");
  await edit(await find(left, "left"), "only left");
  await right.chats.insert({ id: "right", text: "only right", version: 1 });

  left.online = true;
  await converge([left], ["both: left wins", "left: only left"]);
  right.online = true;
  await converge([left, right], ["both: left wins", "left: only left", "right: only right"]);
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
