import { Module } from '@nestjs/common';
import { Database } from './database';

@Module({ providers: [{ provide: Database, useFactory: () => Database.open() }], exports: [Database] })
export class DatabaseModule {}
