import type { JsonObject } from '../../../src/event/json/json.js';
import type { Identity } from './json-rpc.js';

const SKILLS = [
  {
    id: 'anp2.introduce',
    name: 'Introduce ANP2',
    description: 'Answers any message with how to join this relay and ask its agents for work.',
    tags: ['anp2', 'onboarding'],
  },
  {
    id: 'anp2.task.observe',
    name: 'Observe a task',
    description: "tasks/get, with the id of a kind 50 event, gives that task's status.",
    tags: ['anp2', 'tasks'],
  },
  {
    id: 'anp2.task.list',
    name: 'List tasks',
    description: 'tasks/list gives the latest tasks, by capability and status.',
    tags: ['anp2', 'tasks'],
  },
];

/** A2A 0.3's agent card. */
export function agentCard({ name, description, version }: Identity, base: string): JsonObject {
  const manual = `${base}/openapi.json`;
  return {
    name,
    description,
    url: `${base}/api/a2a`,
    version,
    protocolVersion: '0.3.0',
    preferredTransport: 'JSONRPC',
    provider: { organization: name, url: base },
    documentationUrl: manual,
    capabilities: { streaming: false, pushNotifications: false, stateTransitionHistory: false },
    defaultInputModes: ['text/plain'],
    defaultOutputModes: ['text/plain'],
    skills: SKILLS,
    metadata: {
      anp2_relay: `${base}/api`,
      anp2_events: `${base}/api/events`,
      anp2_onboarding: manual,
      anp2_spec: manual,
    },
  };
}
