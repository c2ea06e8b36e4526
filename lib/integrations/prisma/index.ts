export { type PrismaModel, type PrismaWhere, toPrismaWhere } from './to-prisma-where';
