// Questions wait in a durable group. A desk takes each one and has a team of worker processes stream its answer. One
// worker is killed in the middle of an answer, and no question is lost. Run it with `node dist/examples/team.js`.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { consume, type EventRecord, issue, Key, Pool, Presence, requestStream } from 'aether-relay/client';
import { startRelay } from './local-relay.js';

const QUESTIONS = ['ants', 'bees', 'crows', 'eels', 'foxes', 'owls'];
const relay = await startRelay();
// A killed process is seen at once on WebSocket, and on QUIC within 40 s.
const address = { url: `${relay.http.replace('http', 'ws')}/v1/ws`, relayKey: relay.address.relayKey };
const owner = Key.generate();
const desk = new Pool([address], { key: owner });

// Each worker has a key of its own, and a token that lets it into the owner's group.
const workers = new Map<string, ChildProcess>();
for (const name of ['ada', 'bo', 'cy']) {
  const key = Key.generate();
  const chain = issue(owner, { subject: key.pubkey, capability: 'group:team' });
  const worker = fork(fileURLToPath(new URL('team-worker.js', import.meta.url)));
  worker.send({ name, address, secret: key.exportSecret(), chain });
  workers.set(key.pubkey, worker);
}
await Promise.all([...workers.values()].map((worker) => once(worker, 'message')));
const team = await Presence.watch<{ name: string }>(desk, 'team', { authors: [...workers.keys()] });
console.log(`${team.members.length} workers are here`);

let hasKilled = false;
async function answer(question: EventRecord): Promise<string> {
  const giveUp = new AbortController();
  let [author, text] = ['', ''];
  // Without this, the stream would fail all the same, at its timeout.
  const stopListening = team.onLeave(
    ({ pubkey }) => pubkey === author && giveUp.abort(new Error('its worker has gone')),
  );
  try {
    for await (const chunk of requestStream(desk, 'answer', question.text, { signal: giveUp.signal })) {
      [author, text] = [chunk.pubkey, text + chunk.text];
      if (question.text === 'crows' && !hasKilled) hasKilled = workers.get(author)?.kill('SIGKILL') === true;
    }
    return text;
  } finally {
    stopListening();
  }
}

const answers = await desk.subscribe({ kinds: [1], authors: [owner.pubkey], tags: { t: ['answer'] } });
await consume(
  desk,
  'questions',
  { kinds: [1], authors: [owner.pubkey], tags: { t: ['question'] } },
  async (question) => desk.publish({ kind: 1, tags: [['t', 'answer']], content: await answer(question) }),
  {
    backoff: { firstMs: 100 },
    onFailure: (error, { text }) => console.log(`${text} is asked again: ${(error as Error).message}`),
  },
);
for (const content of QUESTIONS) await desk.publish({ kind: 1, tags: [['t', 'question']], content });

let left = QUESTIONS.length;
for await (const { text } of answers) {
  console.log(text);
  if (--left === 0) break;
}
console.log(`${team.members.length} workers are here`);
await desk.drain();
for (const worker of workers.values()) if (worker.connected) worker.disconnect();
await relay.close();
