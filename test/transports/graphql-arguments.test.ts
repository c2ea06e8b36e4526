import { ApolloDriver } from '@nestjs/apollo';
import { createParamDecorator, UseInterceptors } from '@nestjs/common';
import { Args, Context, GraphQLModule, Mutation, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { Public, RequiresPermissions } from 'nestjs-shiro';
import { of } from 'rxjs';
import { expect, it } from 'vitest';
import { describeOnPlatforms } from '../support/app';

const ask = async (visitor: any, query: string) => (await visitor.post('/graphql', { query })).body;

describeOnPlatforms('GraphQL', (start) => {
  const serve = (typeDefs: string, resolver: any, options = {}) =>
    start({
      options,
      providers: [resolver],
      imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, fieldResolverEnhancers: ['guards'] })],
    });

  it('asks for a login at a query that a public payload leads back to', async () => {
    @Resolver('Payload')
    class Api {
      @Query('salaries') salaries() {
        return 'secret';
      }
      @Mutation('signUp') @Public() signUp() {
        return { query: {} };
      }
      @ResolveField('greeting') greeting() {
        return 'hello';
      }
    }
    const { visitor, login } = await serve(
      'type Query { salaries: String } type Payload { greeting: String, query: Query } type Mutation { signUp: Payload }',
      Api,
      { requireAuthentication: true },
    );
    const query = 'mutation { signUp { greeting query { salaries } } }';
    expect(await ask(visitor(), query)).toMatchObject({
      data: { signUp: { greeting: 'hello', query: { salaries: null } } },
      errors: [{ extensions: { code: 'UNAUTHENTICATED' } }],
    });
    expect((await ask(await login('bob'), query)).data.signUp.query.salaries).toBe('secret');
  });

  it.each([
    ['a custom decorator', createParamDecorator(() => 7)('id')],
    ['@Context', Context('id')],
  ])('never binds {id} to %s', async (_, Other) => {
    @Resolver('Order')
    class Unbound {
      @Query('order') @RequiresPermissions('order:update:{id}') order(@Args() args: any, @Other own: number) {
        return args.id + own;
      }
    }
    await expect(serve('type Query { order(id: Int): Int }', Unbound)).rejects.toThrow(/Unbound.order has \{id\}/);

    @Resolver('Order')
    class Bound {
      @Query('order') @RequiresPermissions('order:update:{id}') order(@Args('id') id: number, @Other own: number) {
        return id ?? own;
      }
    }
    const alice = await (await serve('type Query { order(id: Int): Int }', Bound)).login('alice');
    expect((await ask(alice, '{ a: order(id: 7) b: order(id: 8) }')).data).toEqual({ a: 7, b: null });
  });

  it('checks each field for which an interceptor answers', async () => {
    @Resolver('Order')
    class Cached {
      @Query('order')
      @UseInterceptors({ intercept: () => of(1) })
      @RequiresPermissions('order:update:{id}')
      order(@Args('id') id: number) {
        throw new Error(`The handler ran for ${id}.`);
      }
    }
    const alice = await (await serve('type Query { order(id: Int): Int }', Cached)).login('alice');
    expect(await ask(alice, '{ a: order(id: 7) b: order(id: 8) }')).toMatchObject({
      data: { a: 1, b: null },
      errors: [{ extensions: { code: 'UNAUTHORIZED' } }],
    });
  });
});
