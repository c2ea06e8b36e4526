import Handlebars from 'handlebars';
import { ConfigurationError, InvalidPermissionError, Subject } from 'nestjs-shiro';
import { testSubject } from 'nestjs-shiro/testing';
import { shiroHelpers, ShiroView } from 'nestjs-shiro/views';
import { describe, expect, it } from 'vitest';

const handlebars = Handlebars.create();
handlebars.registerHelper(shiroHelpers);
handlebars.registerPartial('badge', '{{#hasRole "staff"}}{{label}}{{/hasRole}}');

const principal = { id: 7, name: '<i>A&B</i>', team: { name: 'Sales' }, markup: { toHTML: '<b>' }, visits: 0 };
const ann = testSubject({ principal, roles: ['staff'], permissions: ['order:read', 'order:update:7'] });
const render = (source: string, data = {}, subject = ann) =>
  handlebars.compile(source)({ shiro: new ShiroView(subject), ...data });

describe('the Handlebars helpers', () => {
  it.each([
    ['{{principal}}', '7'],
    ['{{principal "name"}}', '&lt;i&gt;A&amp;B&lt;/i&gt;'],
    ['{{principal property="team.name"}}', 'Sales'],
    ['{{principal "visits"}}', '0'],
    ['{{principal "markup"}}{{principal "constructor"}}{{principal "none.such"}}', ''],
    ['{{#principal "name"}}<p>{{this}}</p>{{else}}nobody{{/principal}}', '<p>&lt;i&gt;A&amp;B&lt;/i&gt;</p>'],
    ['{{#principal "name"}}{{/principal}}', ''],
    ['{{#principal "nick"}}{{this}}{{else}}{{label}}{{/principal}}', 'a&amp;b'],
    ['{{#user}}<p>{{label}}</p>{{/user}}', '<p>a&amp;b</p>'],
    ['{{#guest}}shown{{/guest}}', ''],
    ['{{#if (hasRole "admin")}}admin{{else if (hasRole "staff")}}staff{{/if}}', 'staff'],
    ['{{#hasRole "admin"}}admin{{else hasRole "staff"}}staff{{/hasRole}}', 'staff'],
    ['{{#hasAnyRoles roles}}any{{/hasAnyRoles}}{{#hasAllRoles roles}}all{{/hasAllRoles}}', 'any'],
    ['{{#each roles}}{{> badge label=this}}{{/each}}', 'adminstaff'],
    ['{{#hasAllPermissions "order:read:{o.id}" "order:update:{o.id}" o=order}}both{{/hasAllPermissions}}', 'both'],
    ['{{user.name}} {{#with this.user}}{{name}}{{/with}}', 'local local'],
  ])('%s', (source, html) => {
    const data = { label: 'a&b', roles: ['admin', 'staff'], order: { id: 7 }, user: { name: 'local' } };
    expect(render(source, data)).toBe(html);
  });

  it.each([[undefined], [''], ['*'], ['7,8'], ['7:x'], [{}]])('denies for the value %j, even under *', (id) => {
    const admin = testSubject({ principal: 'admin', permissions: ['*'] });
    const source = '{{hasPermission "order:read:{id}" id=id}} {{lacksPermission "order:read:{id}" id=id}}';
    expect(render(source, { id }, admin)).toBe('false true');
  });

  it('gives a guest nothing, even for an empty list', () => {
    expect(render('{{hasAllRoles none}} {{hasAllPermissions none}}', { none: [] }, testSubject())).toBe('false false');
  });

  it.each([
    ['{{#lacksRole admin}}x{{/lacksRole}}', /role that is not a string/],
    ['{{#hasAnyPermissions "order:read" typo}}x{{/hasAnyPermissions}}', /permission that is not a string/],
    ['{{#hasRole "staff" "admin"}}x{{/hasRole}}', /hasRole takes one argument/],
    ['{{#hasAllRoles}}x{{/hasAllRoles}}', /hasAllRoles takes at least one argument/],
    ['{{#user "ann"}}x{{/user}}', /user takes no argument/],
    ['{{principal typo}}', /property that is not a string/],
    ['{{principal "name" property="id"}}', /one property at most/],
  ])('refuses %s', (source, message) => {
    expect(() => render(source)).toThrow(ConfigurationError);
    expect(() => render(source)).toThrow(message);
  });

  it('refuses a malformed permission', () => {
    expect(() => render('{{#lacksPermission "order:{id"}}x{{/lacksPermission}}')).toThrow(InvalidPermissionError);
  });

  it.each([[undefined], [{ user: () => true }]])('takes neither the current caller nor a stand-in for %j', (shiro) => {
    expect(() => ann.execute(() => render('{{#user}}x{{/user}}', { shiro }))).toThrow(/Call useShiroViews\(app\)/);
  });
});

describe('ShiroView', () => {
  it('stays with the caller that the injected Subject stood for', () => {
    const view = ann.execute(() => new ShiroView(new Subject()));
    expect(testSubject({ principal: 'bob' }).execute(() => view.principal())).toBe('7');
  });

  it('refuses a list that is not an array', () => {
    expect(() => new ShiroView(ann).hasAllRoles('staff' as any)).toThrow(/take an array/);
  });
});
