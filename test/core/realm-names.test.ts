import { expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { recordingLogger } from '../support/logger';
import { managerOf } from '../support/manager';

it('warns of a realm that goes by a minified class name, and not of a short name that was chosen', () => {
  class $e extends TableRealm {}
  const logger = recordingLogger();
  managerOf({ realms: [new TableRealm({}, 'db'), new $e({}, '$e')], logger });
  expect(logger.lines.map(({ message }) => message)).toEqual([expect.stringMatching(/^realms\[1\] .* looks minified/)]);
});
