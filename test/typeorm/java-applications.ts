import { createHash } from 'node:crypto';
import { DisabledAccountError, LockedAccountError, UnknownAccountError } from 'nestjs-shiro';

export interface Application {
  /** Its section of docs/java-tables.md. */
  title: string;
  /** Everyone's. */
  password: string;
  /** Its columns, with rows made up for each flag. The first user in `holds` has a known hash of that password. */
  sql: string;
  holds: Record<string, { roles: string[]; permissions: string[] }>;
  refuses: Record<string, new () => Error>;
  /** The users' table, and its name column. */
  users: [table: string, username: string];
}

const JDBC = "'4qQs65odPPQRoJWWJrem/F9IpI7YerZVfOm9rw38Qto=', 'c2FsdHktZmlyLWNvbmUtMQ=='";
const RENREN = "'9ec9750e709431dad22365cabc5c625482e574c74adaebba7dd02f1129e4ce1d', 'YzcmCZNvbXocrsz9dm8e'";
const ZHENG = "'3038D9CB63B3152A79B8153FB06C02F7', '66f1b370c660445a8657bf8bf1794486'";
const JEESITE = "'02a3f0772fcca9f415adc990734b45c6f059c7d33ee28362c4852032'";
const LITEMALL = "'$2a$10$.rEfyBb/GURD9P2p0fRg/OAJGloGNDkJS4lY0cQHeqDgsbdTylBpu'";

function md5(text: string, rounds = 1): string {
  let state = Buffer.from(text);
  for (let round = 0; round < rounds; round++) state = createHash('md5').update(state).digest();
  return state.toString('hex');
}

const ruoyi = (name: string) => `'${name}', '${md5(`${name}admin123abc`)}', 'abc'`;
const chapter16 = (name: string) => `'${name}', '${md5(`${name}abc123456`, 2)}', 'abc'`;

export const APPLICATIONS: Application[] = [
  {
    title: 'JdbcRealm',
    password: 'tide-pool',
    users: ['users', 'username'],
    sql: `CREATE TABLE users (username varchar(40), password varchar(100), password_salt varchar(40));
      CREATE TABLE user_roles (username varchar(40), role_name varchar(40));
      CREATE TABLE roles_permissions (role_name varchar(40), permission varchar(80));
      INSERT INTO users VALUES ('mira', ${JDBC}), ('olek', ${JDBC});
      INSERT INTO user_roles VALUES ('mira', 'cook'), ('mira', 'crew'), ('gone', 'purser');
      INSERT INTO roles_permissions VALUES ('cook', 'galley:open,close:1'), ('purser', 'safe:*');`,
    holds: {
      mira: { roles: ['cook', 'crew'], permissions: ['galley:open,close:1'] },
      olek: { roles: [], permissions: [] },
    },
    refuses: { gone: UnknownAccountError },
  },
  {
    title: 'RuoYi',
    password: 'admin123',
    users: ['sys_user', 'login_name'],
    sql: `CREATE TABLE sys_user (user_id bigint, login_name varchar(30), password varchar(50), salt varchar(20), status char(1), del_flag char(1));
      CREATE TABLE sys_role (role_id bigint, role_key varchar(100), status char(1), del_flag char(1), data_scope char(1));
      CREATE TABLE sys_menu (menu_id bigint, perms varchar(100), visible char(1));
      CREATE TABLE sys_user_role (user_id bigint, role_id bigint);
      CREATE TABLE sys_role_menu (role_id bigint, menu_id bigint);
      INSERT INTO sys_user VALUES (1, 'admin', '29c67a30398638269fe600f73a054934', '111111', '0', '0'),
        (2, ${ruoyi('ry')}, '0', '2'), (3, ${ruoyi('ry')}, '0', '0'), (4, ${ruoyi('off')}, '1', '0'), (5, ${ruoyi('gone')}, '0', '2');
      INSERT INTO sys_role VALUES (1, 'boss', '0', '0', '1'), (2, 'common,viewer', '0', '0', '2'), (3, 'halted', '1', '0', '2'), (4, 'removed', '0', '2', '2');
      INSERT INTO sys_menu VALUES (1, '', '0'), (2, 'system:user:view', '0'), (3, 'system:user:add, system:user:edit', '0'), (4, 'tool:gen:view', '1'), (5, 'system:role:edit', '0');
      INSERT INTO sys_user_role VALUES (1, 1), (2, 1), (3, 2), (3, 3), (3, 4), (4, 2);
      INSERT INTO sys_role_menu VALUES (1, 5), (2, 1), (2, 2), (2, 3), (2, 4), (3, 5), (4, 5);`,
    holds: {
      admin: { roles: ['admin'], permissions: ['*:*:*'] },
      ry: { roles: ['common', 'viewer'], permissions: ['system:user:add', 'system:user:edit', 'system:user:view'] },
    },
    refuses: { off: DisabledAccountError, gone: UnknownAccountError },
  },
  {
    title: 'renren-fast',
    password: 'admin',
    users: ['sys_user', 'username'],
    sql: `CREATE TABLE sys_user (user_id bigint, username varchar(50), password varchar(100), salt varchar(20), status smallint);
      CREATE TABLE sys_role (role_id bigint, role_name varchar(100));
      CREATE TABLE sys_menu (menu_id bigint, perms varchar(500));
      CREATE TABLE sys_user_role (user_id bigint, role_id bigint);
      CREATE TABLE sys_role_menu (role_id bigint, menu_id bigint);
      INSERT INTO sys_user VALUES (1, 'admin', ${RENREN}, 1), (2, 'clerk', ${RENREN}, 1), (3, 'off', ${RENREN}, 0);
      INSERT INTO sys_role VALUES (1, 'Clerks');
      INSERT INTO sys_menu VALUES (1, NULL), (2, 'sys:user:list,sys:user:info'), (3, 'sys:log:list');
      INSERT INTO sys_user_role VALUES (2, 1), (3, 1);
      INSERT INTO sys_role_menu VALUES (1, 1), (1, 2);`,
    holds: {
      admin: { roles: [], permissions: ['sys:log:list', 'sys:user:info', 'sys:user:list'] },
      clerk: { roles: [], permissions: ['sys:user:info', 'sys:user:list'] },
    },
    refuses: { off: LockedAccountError },
  },
  {
    title: 'zheng',
    password: '123456',
    users: ['upms_user', 'username'],
    sql: `CREATE TABLE upms_user (user_id int, username varchar(20), password varchar(32), salt varchar(32), locked smallint);
      CREATE TABLE upms_role (role_id int, name varchar(20));
      CREATE TABLE upms_permission (permission_id int, permission_value varchar(50), status smallint);
      CREATE TABLE upms_user_role (user_id int, role_id int);
      CREATE TABLE upms_role_permission (role_id int, permission_id int);
      CREATE TABLE upms_user_permission (user_id int, permission_id int, type smallint);
      INSERT INTO upms_user VALUES (1, 'admin', ${ZHENG}, 0), (2, 'test', ${ZHENG}, 0), (3, 'off', ${ZHENG}, 1);
      INSERT INTO upms_role VALUES (1, 'super');
      INSERT INTO upms_permission VALUES (1, '', 1), (2, 'upms:user:read', 1), (3, 'upms:user:delete', 1), (4, 'upms:log:read', 1), (5, 'cms:tag:read', 0), (6, 'cms:page:read', 1);
      INSERT INTO upms_user_role VALUES (1, 1), (2, 1);
      INSERT INTO upms_role_permission VALUES (1, 1), (1, 2), (1, 3), (1, 5);
      INSERT INTO upms_user_permission VALUES (2, 1, -1), (2, 3, -1), (2, 4, 1), (2, 5, 1), (2, 6, 1), (2, 6, -1);`,
    holds: {
      admin: { roles: ['super'], permissions: ['upms:user:delete', 'upms:user:read'] },
      test: { roles: ['super'], permissions: ['upms:log:read', 'upms:user:read'] },
    },
    refuses: { off: LockedAccountError },
  },
  {
    title: 'JeeSite',
    password: 'admin',
    users: ['sys_user', 'login_name'],
    sql: `CREATE TABLE sys_user (id varchar(64), login_name varchar(100), password varchar(100), login_flag varchar(64), del_flag char(1));
      CREATE TABLE sys_role (id varchar(64), enname varchar(255), useable varchar(64), del_flag char(1));
      CREATE TABLE sys_menu (id varchar(64), permission varchar(200), del_flag char(1));
      CREATE TABLE sys_user_role (user_id varchar(64), role_id varchar(64));
      CREATE TABLE sys_role_menu (role_id varchar(64), menu_id varchar(64));
      INSERT INTO sys_user VALUES ('1', 'thinkgem', ${JEESITE}, '1', '0'), ('1a2f', 'sd', ${JEESITE}, '1', '0'),
        ('3', 'off', ${JEESITE}, '0', '0'), ('4', 'gone', ${JEESITE}, '1', '1'), ('5', 'bare', ${JEESITE}, '1', '0');
      INSERT INTO sys_role VALUES ('1', 'dept', '1', '0'), ('2', 'halted', '0', '0'), ('3', 'removed', '1', '1');
      INSERT INTO sys_menu VALUES ('1', NULL, '0'), ('2', 'sys:user:view,sys:user:edit', '0'), ('3', 'sys:dict:edit', '0'), ('4', 'cms:view', '1');
      INSERT INTO sys_user_role VALUES ('1', '1'), ('1a2f', '1'), ('1a2f', '2'), ('1a2f', '3');
      INSERT INTO sys_role_menu VALUES ('1', '1'), ('1', '2'), ('1', '4'), ('2', '3'), ('3', '3');`,
    holds: {
      thinkgem: { roles: ['dept'], permissions: ['sys:dict:edit', 'sys:user:edit', 'sys:user:view', 'user'] },
      sd: { roles: ['dept'], permissions: ['sys:user:edit', 'sys:user:view', 'user'] },
      bare: { roles: [], permissions: ['user'] },
    },
    refuses: { off: DisabledAccountError, gone: UnknownAccountError },
  },
  {
    title: 'JeecgBoot',
    password: '123456',
    users: ['sys_user', 'username'],
    sql: `CREATE TABLE sys_user (id varchar(32), username varchar(100), password varchar(255), salt varchar(45), status smallint, del_flag smallint);
      CREATE TABLE sys_role (id varchar(32), role_code varchar(100));
      CREATE TABLE sys_permission (id varchar(32), perms varchar(255), del_flag int);
      CREATE TABLE sys_user_role (user_id varchar(32), role_id varchar(32));
      CREATE TABLE sys_role_permission (role_id varchar(32), permission_id varchar(32));
      INSERT INTO sys_user VALUES ('e9ca', 'admin', 'cb362cfeefbf3d8d', 'RCGTeGiH', 1, 0), ('a750', 'admin', 'cb362cfeefbf3d8d', 'RCGTeGiH', 1, 1),
        ('3d46', 'frozen', '690a7a8fd15eea8d', 'RCGTeGiH', 2, 0);
      INSERT INTO sys_role VALUES ('f681', 'admin'), ('ee86', 'hr');
      INSERT INTO sys_permission VALUES ('p1', 'system:user:add', 0), ('p2', 'system:user:old', 1), ('p3', NULL, 0), ('p4', 'hr:pay', 0);
      INSERT INTO sys_user_role VALUES ('e9ca', 'f681'), ('a750', 'ee86');
      INSERT INTO sys_role_permission VALUES ('f681', 'p1'), ('f681', 'p2'), ('f681', 'p3'), ('ee86', 'p4');`,
    holds: { admin: { roles: ['admin'], permissions: ['system:user:add'] } },
    refuses: { frozen: LockedAccountError },
  },
  {
    title: 'litemall',
    password: 'admin123',
    users: ['litemall_admin', 'username'],
    sql: `CREATE TABLE litemall_admin (id int, username varchar(63), password varchar(63), role_ids varchar(127), deleted boolean);
      CREATE TABLE litemall_role (id int, name varchar(63), enabled boolean, deleted boolean);
      CREATE TABLE litemall_permission (role_id int, permission varchar(63), deleted boolean);
      INSERT INTO litemall_admin VALUES (1, 'admin123', ${LITEMALL}, '[1]', false), (2, 'mall', ${LITEMALL}, '[1]', true),
        (3, 'mall', ${LITEMALL}, '[12, 3,4]', false), (4, 'gone', ${LITEMALL}, '[1]', true);
      INSERT INTO litemall_role VALUES (1, 'root', true, false), (12, 'shop', true, false), (3, 'halted', false, false), (4, 'removed', true, true);
      INSERT INTO litemall_permission VALUES (1, '*', false), (12, 'admin:brand:list', false), (12, 'admin:brand:delete', true), (3, 'admin:ad:list', false), (4, 'admin:ad:read', false);`,
    holds: {
      admin123: { roles: ['root'], permissions: ['*'] },
      mall: { roles: ['shop'], permissions: ['admin:brand:list'] },
    },
    refuses: { gone: UnknownAccountError },
  },
  {
    title: 'shiro-example, chapter 16',
    password: '123456',
    users: ['sys_user', 'username'],
    sql: `CREATE TABLE sys_user (id bigint, username varchar(100), password varchar(100), salt varchar(100), role_ids varchar(100), locked boolean);
      CREATE TABLE sys_role (id bigint, role varchar(100), resource_ids varchar(100));
      CREATE TABLE sys_resource (id bigint, permission varchar(100));
      INSERT INTO sys_user VALUES (1, 'admin', 'd3c59d25033dbf980d29554025c23a75', '8d78869f470951332959580424d4bf4f', '1', false),
        (2, ${chapter16('clerk')}, '11,2,', false), (3, ${chapter16('off')}, '1', true), (4, ${chapter16('bare')}, NULL, false);
      INSERT INTO sys_role VALUES (1, 'admin', '11,21'), (11, 'viewer', '1,211'), (2, 'empty', '');
      INSERT INTO sys_resource VALUES (1, ''), (11, 'organization:*'), (21, 'user:*'), (211, 'user:view');`,
    holds: {
      admin: { roles: ['admin'], permissions: ['organization:*', 'user:*'] },
      clerk: { roles: ['empty', 'viewer'], permissions: ['user:view'] },
      bare: { roles: [], permissions: [] },
    },
    refuses: { off: LockedAccountError },
  },
];
