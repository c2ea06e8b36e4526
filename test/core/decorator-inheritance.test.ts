import { Public, RequiresRoles, RequiresUser } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { managerOf } from '../support/manager';

/** Which of bob, alice and admin may make the call. */
async function whoMay(call: () => unknown) {
  const manager = managerOf();
  const allowed = [];
  for (const name of ['bob', 'alice', 'admin']) {
    const subject = await manager.subjectFor(name);
    try {
      subject.execute(call);
      allowed.push(name);
    } catch (error) {
      expect(error).toMatchObject({ status: 403 });
    }
  }
  return allowed;
}

describe('a subclass', () => {
  it('adds its class decorator to a decorated method that it inherits', async () => {
    class Reports {
      @RequiresUser() read() {}
    }
    @RequiresRoles('admin')
    class Salaries extends Reports {}
    expect(await whoMay(() => new Reports().read())).toEqual(['bob', 'alice', 'admin']);
    expect(await whoMay(() => new Salaries().read())).toEqual(['admin']);
  });

  it('closes a method that its base has public', async () => {
    class Reports {
      @Public() read() {}
    }
    class Salaries extends Reports {
      @RequiresRoles('admin') read() {}
    }
    expect(await whoMay(() => new Salaries().read())).toEqual(['admin']);
  });
});

it('a class decorator covers what a later class decorator puts in the place of a method', async () => {
  const Stubbed = (type: any) => void (type.prototype.read = () => 'cached');
  @Stubbed
  @RequiresRoles('admin')
  class Salaries {
    read() {}
  }
  expect(await whoMay(() => new Salaries().read())).toEqual(['admin']);
});
