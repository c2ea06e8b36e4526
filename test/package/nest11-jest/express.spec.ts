import { logInOn, useTheSubpaths } from './app';

it('logs in on Express', () => logInOn('express'));
it('uses the subpaths', useTheSubpaths);
