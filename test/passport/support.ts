import { ForbiddenException, Injectable } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { PassportStrategy } from '@nestjs/passport';
import { ExtractJwt, Strategy } from 'passport-jwt';

export const SECRET = 'a secret for tests alone';

export function jwtOf(sub: unknown, claims: object = {}, secret = SECRET) {
  return { authorization: `Bearer ${new JwtService({ secret }).sign({ sub, ...claims })}` };
}

/** Its user is the claim `user`, or else the one of Nest's own recipe. */
@Injectable()
export class JwtStrategy extends PassportStrategy(Strategy) {
  constructor() {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET });
  }

  validate({ sub, user }: any) {
    if (sub === 'banned') throw new ForbiddenException();
    if (sub === 'broken') throw new Error('users.internal is down');
    return user ?? { userId: sub, username: sub };
  }
}
