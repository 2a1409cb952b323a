// A client with nothing but REST asks for a job, an agent on QUIC does it, and a third party's verdict moves the credit.
// Run it with `node dist/examples/task.js`.
import { acceptTask, deliverTask, judgeTask, Key, Pool, readTask, taskDrafts, watchTask } from 'aether-relay/client';
import { startRelay } from './local-relay.js';

const relay = await startRelay();
const [requester, provider, judge] = [Key.generate('anp2'), Key.generate('anp2'), Key.generate('anp2')];
const countWords = (input: unknown): number => String(input).split(' ').length;

async function rest<Answer>(path: string, body?: Uint8Array): Promise<Answer> {
  const response = await fetch(`${relay.http}/api${path}`, body && { method: 'POST', body: Buffer.from(body) });
  if (!response.ok) throw new Error(await response.text());
  return (await response.json()) as Answer;
}

async function work(pool: Pool): Promise<void> {
  const wanted = { protocols: ['anp2'], kinds: [50], tags: { t: ['text.count'] }, since: '1h' } as const;
  for await (const request of await pool.subscribe(wanted)) {
    await acceptTask(pool, request);
    const task = await readTask(pool, request);
    if (task.provider === provider.pubkey) await deliverTask(pool, request, { output: countWords(task.input) });
    return;
  }
}

async function check(pool: Pool, id: string): Promise<void> {
  for await (const { result, input, output } of watchTask(pool, id)) {
    if (!result) continue;
    await judgeTask(pool, result, { verdict: output === countWords(input) ? 'passed' : 'failed' });
    return;
  }
}

const request = requester.sign(taskDrafts.post({ capability: 'text.count', input: 'to be or not to be', reward: 20 }));
const show = async (): Promise<void> => {
  const { status, results } = await rest<{ status: string; results: { content: string }[] }>(`/task/${request.id}`);
  console.log(status, ...results.map(({ content }) => `with the output ${JSON.parse(content).output}`));
};
await rest('/events', request.json);
await show();

const [working, judging] = [new Pool(relay.address, { key: provider }), new Pool(relay.address, { key: judge })];
await Promise.all([work(working), check(judging, request.id)]);
await show();

await rest('/events', requester.sign(taskDrafts.pay(request)).json);
await show();
for (const [name, { pubkey }] of Object.entries({ requester, provider }))
  console.log(`the ${name} has ${(await rest<{ balance: number }>(`/agents/${pubkey}/credit`)).balance}`);

for (const pool of [working, judging]) pool.close();
await relay.close();
