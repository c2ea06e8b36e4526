import { type CanActivate, type ExecutionContext, Inject, Injectable, Optional } from '@nestjs/common';
import { ShiroGuard } from './shiro.guard';

/** The last guard of a handler. Another application with the same handler may have no ShiroModule. */
@Injectable()
export class TrailingGuard implements CanActivate {
  constructor(@Optional() @Inject(ShiroGuard) private readonly guard?: ShiroGuard) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    return this.guard?.canActivateLast(context) ?? true;
  }
}
