import { logInOn } from './app';

// A run of its own: Nest loads its Fastify plugins with import(), for which Jest needs a flag.
it('logs in on Fastify', () => logInOn('fastify'));
