import { logInOn } from './other-format.mjs';

void logInOn('express').then(() => console.log('Logged in from an ES module.'));
