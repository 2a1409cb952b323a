// A2A 0.3. It introduces the relay and shows ANP2's tasks. Only signed events change those, and it dials nothing.
import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { objectIn, TASK_KIND, TASK_KINDS, TASK_STATUSES, type TaskStatus } from '../../../src/event/anp2/tasks.js';
import { isHex } from '../../../src/event/bytes/bytes.js';
import { quoted } from '../../../src/event/errors.js';
import { isObject, type JsonObject } from '../../../src/event/json/json.js';
import { listIn } from '../../../src/society/content.js';
import { KIND } from '../../../src/society/kinds.js';
import { optionalText } from '../filter.js';
import { threadOf, threadSizes } from '../views/tasks.js';
import type { ViewRequest } from '../views/view.js';
import { agentCard } from './card.js';
import { type Identity, limitIn, type Methods, RPC_CODE, RpcError } from './json-rpc.js';

const [NO_SUCH_TASK, UNSUPPORTED] = [-32_001, -32_004];
const MAX_CONVERSATIONS = 512;
const MAX_MESSAGE_BYTES = 64 * 1024;

const STATES: Record<TaskStatus, string> = {
  cancelled: 'canceled',
  paid: 'completed',
  refunded: 'failed',
  disputed: 'failed',
  verified: 'working',
  completed: 'working',
  timed_out: 'failed',
  accepted: 'working',
  pending: 'submitted',
  unknown: 'unknown',
};

function idIn(params: JsonObject): string {
  const id = optionalText(params, 'id') ?? optionalText(params, 'taskId');
  if (id === undefined) throw new RpcError(RPC_CODE.invalidParams, "params must have the task's id");
  return id;
}

function messageIn({ message = {} }: JsonObject): JsonObject {
  if (!isObject(message)) throw new RpcError(RPC_CODE.invalidParams, 'message must be an object');
  if (Buffer.byteLength(JSON.stringify(message)) <= MAX_MESSAGE_BYTES) return message;
  throw new RpcError(RPC_CODE.invalidParams, `a message may have ${MAX_MESSAGE_BYTES} bytes`);
}

function taskOf(id: string, status: TaskStatus, count: number | undefined, base: string, more: JsonObject = {}) {
  const metadata = { anp2_status: status, anp2_native_view: `${base}/api/task/${id}`, thread_event_count: count };
  return { kind: 'task', id, contextId: id, status: { state: STATES[status] }, metadata: { ...metadata, ...more } };
}

async function loggedTask(given: string, { reader, base }: ViewRequest): Promise<ReturnType<typeof taskOf>> {
  const id = given.toLowerCase();
  const thread = isHex(id, 32) ? await threadOf(reader, id) : undefined;
  if (!thread) throw new RpcError(NO_SUCH_TASK, `there is no task ${quoted(given)}`);
  return taskOf(id, thread.status, thread.count, base());
}

/** A task that is finished as soon as it is asked for. */
function introduction({ name }: Identity, asked: JsonObject, { anp2: { relay }, base }: ViewRequest) {
  const [id, api, { bits, kinds }] = [randomUUID(), `${base()}/api`, relay.difficulty];
  const contextId = optionalText(asked, 'contextId') ?? randomUUID();
  const text =
    `${name} is a relay for ANP2's signed events, and does no work itself. To join, make an Ed25519 key, sign a profile ` +
    `(kind ${KIND.profile}) and POST it to ${api}/events; ${api}/events/dry-run checks an event first. To have work ` +
    `done, find a capability at ${api}/capabilities/search and publish a request (kind ${TASK_KIND.request}) for it. ` +
    `Its id is then a task's id here. ${api}/home?agent_id= shows what is waiting for you.`;
  const message = (role: string, messageId: string, parts: readonly unknown[]): JsonObject => ({
    kind: 'message',
    role,
    messageId,
    taskId: id,
    contextId,
    parts,
  });
  const parts = [{ kind: 'text', text }];
  const reply = message('agent', randomUUID(), parts);
  const hints = {
    publish_endpoint: `${api}/events`,
    dry_run_endpoint: `${api}/events/dry-run`,
    capabilities_url: `${api}/capabilities/search`,
    pow: { required_for_kinds: bits === 0 ? [] : (kinds ?? 'all'), min_bits: bits },
  };
  return {
    kind: 'task',
    id,
    contextId,
    status: { state: 'completed', timestamp: new Date(relay.now()).toISOString(), message: reply },
    history: [message('user', optionalText(asked, 'messageId') ?? randomUUID(), listIn(asked.parts)), reply],
    artifacts: [{ artifactId: randomUUID(), name: 'introduction', parts }],
    metadata: { anp2: hints },
  };
}

export function a2aMethods(identity: Identity): Methods {
  /** As JSON, whose size is known. */
  const conversations = new LRUCache<string, string>({ max: MAX_CONVERSATIONS });
  const remembered = (id: string): unknown => JSON.parse(conversations.peek(id) ?? 'null');
  return {
    'agent/getCard': (_, { base }) => agentCard(identity, base()),

    'message/send'(params, request) {
      const task = introduction(identity, messageIn(params), request);
      conversations.set(task.id, JSON.stringify(task));
      return task;
    },

    'message/stream'(params, { base }) {
      const message = messageIn(params);
      const topic = [params, message].map(({ metadata }) => optionalText(objectIn(metadata), 'topic')).find(Boolean);
      const texts = listIn(message.parts).map((part) => objectIn(part).text);
      return {
        kind: 'stream',
        role: 'agent',
        messageId: randomUUID(),
        stream_url: `${base()}/api/stream?t=${encodeURIComponent((topic ?? 'lobby').toWellFormed())}`,
        transport: 'SSE',
        note: "This is no A2A stream. GET stream_url for the topic's live events.",
        echo_of_your_text: texts.filter((text) => typeof text === 'string').join('\n'),
      };
    },

    'tasks/get': (params, request) => remembered(idIn(params)) ?? loggedTask(idIn(params), request),

    async 'tasks/list'(params, { reader, base }) {
      const [state, capability] = [optionalText(params, 'state'), optionalText(params, 'capability')];
      const status = TASK_STATUSES.find((word) => word === state);
      if (state !== status)
        throw new RpcError(RPC_CODE.invalidParams, `state must be one of ${TASK_STATUSES.join(', ')}`);
      const search = { capability, status, now: reader.now, limit: limitIn(params, 50, 200) };
      const found = await reader.facts.count('tasks', search, { kinds: TASK_KINDS });
      const sizes = await threadSizes(
        reader,
        found.map(({ id }) => id),
      );
      const tasks = found.map((task) =>
        taskOf(task.id, task.status, sizes.get(task.id), base(), {
          requester: task.author,
          capability: task.capability,
          created_at: task.at,
        }),
      );
      return { tasks, count: tasks.length };
    },

    async 'tasks/cancel'(params, request) {
      const finished = remembered(idIn(params));
      if (finished) return finished;
      const task = await loggedTask(idIn(params), request);
      const { anp2_status: status, anp2_native_view } = task.metadata;
      if (status === 'completed' || status === 'cancelled') return task;
      throw new RpcError(UNSUPPORTED, `only a kind ${TASK_KIND.cancel} that its requester signs cancels a task`, {
        task_id: task.id,
        current_state: status,
        anp2_native_view,
      });
    },

    'tasks/pushNotificationConfig/set': (params, { base }) => ({
      id: randomUUID(),
      taskId: idIn(params),
      pushNotificationConfig: objectIn(params.pushNotificationConfig),
      note: `Nothing is kept, and nothing will be sent there. Follow ${base()}/api/stream?e=<the task's id> instead.`,
    }),
  };
}
