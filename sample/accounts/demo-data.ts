export const DEMO_PASSWORD = 'demo-password';

export const DEMO_ROLES = {
  admin: ['*'],
  'user-manager': ['user:*', 'role:*', 'session:*'],
  'order-manager': ['order:*', 'docs:read'],
  'order-reader': ['order:read'],
  clerk: ['order:create'],
};

export const DEMO_ACCOUNTS = [
  { username: 'admin', roles: ['admin'], about: 'may do everything' },
  { username: 'usermanager', roles: ['user-manager', 'order-reader'], about: 'manages users, roles and sessions' },
  { username: 'ordermanager', roles: ['order-manager'], about: 'manages orders' },
  { username: 'clerk', roles: ['clerk'], about: 'adds orders, and sees their own' },
  { username: 'customer', roles: [], permissions: ['order:read:1,2'], md5: true, about: 'reads orders 1 and 2' },
];

export const DEMO_ORDERS = [
  { item: 'Standing desk', quantity: 2 },
  { item: 'Monitor arm', quantity: 6 },
  { item: 'Whiteboard markers', quantity: 40, owner: 'clerk' },
  { item: 'Label printer', quantity: 1, owner: 'clerk' },
];
