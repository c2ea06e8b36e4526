export { BearerToken, UsernamePasswordToken } from './credentials/tokens';
export { MemoryStore } from './store/memory.store';
