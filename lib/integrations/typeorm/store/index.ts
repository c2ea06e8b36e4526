export { CreateShiroStore } from './store.migration';
export { TypeOrmStore, type TypeOrmStoreOptions } from './typeorm.store';
