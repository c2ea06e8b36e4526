import { createCanvas, loadImage } from '@napi-rs/canvas';
import { Body, Controller, Get, Header, Injectable, Post, StreamableFile } from '@nestjs/common';
import { type CaptchaAttempt, CaptchaError, MemoryStore, SecurityManager, Subject } from 'nestjs-shiro';
import { ImageCaptcha } from 'nestjs-shiro/captcha';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import { PAGE, type Visitor } from '../support/http';

/** The tests own the store, and read each code as it is written there. */
class WatchedStore extends MemoryStore {
  lastCode = '';

  override updateSession(key: string, change: any) {
    const { name, value } = change.attribute ?? {};
    if (name === 'shiroCaptcha' && value) this.lastCode = JSON.parse(value).code;
    return super.updateSession(key, change);
  }
}

@Controller()
class CaptchaController {
  constructor(
    private readonly subject: Subject,
    private readonly captcha: ImageCaptcha,
  ) {}

  @Get('captcha')
  @Header('Cache-Control', 'no-store')
  async picture() {
    return new StreamableFile(await this.captcha.issue(this.subject), { type: 'image/png' });
  }

  @Post('register')
  async register(@Body() body: any) {
    await this.captcha.check(this.subject, body.captcha);
  }

  @Get('login')
  failure() {
    return this.subject.getSession().getAttribute('shiroLoginFailure') ?? {};
  }
}

describeOnPlatforms('the captcha', (startApp) => {
  async function start(captcha: object = {}, instance = new ImageCaptcha()) {
    const store = new WatchedStore();
    const app = await startApp({
      controllers: [CaptchaController],
      providers: [{ provide: ImageCaptcha, useValue: instance }],
      options: {
        store,
        loginUrl: '/login',
        filterChain: { '/login': 'authc', '/**': 'anon' },
        formLogin: { captcha: { verifier: ImageCaptcha, ...captcha } },
      },
    });
    const look = async (visitor: Visitor) => {
      const { status, headers, text } = await visitor.get('/captcha');
      expect([status, headers['content-type']]).toEqual([200, 'image/png']);
      expect(text + JSON.stringify(headers)).not.toContain(store.lastCode);
      return store.lastCode;
    };
    return { ...app, store, look, guest: app.visitor() };
  }

  const attempt = async (visitor: Visitor, fields: object = {}) => {
    const { status, body } = await visitor.post('/login', { username: 'alice', password: PASSWORD, ...fields });
    return status === 200 ? 'in' : body.code;
  };

  it('lets in the right code, in any letter case', async () => {
    const { guest, look } = await start();
    expect(await attempt(guest, { captcha: ` ${(await look(guest)).toLowerCase()} ` })).toBe('in');
    expect(await guest.status('/auth/me')).toBe(200);
  });

  it.each([[undefined], [''], [null], [true], [{}], ['WRONG0']])(
    'refuses %j, with or without a picture, before any realm, and spends the code',
    async (captcha) => {
      const { guest, look, realm } = await start();
      expect(await attempt(guest, { captcha })).toBe('INVALID_CAPTCHA');
      const code = await look(guest);
      expect(await attempt(guest, { captcha })).toBe('INVALID_CAPTCHA');
      expect(await attempt(guest, { captcha: code })).toBe('INVALID_CAPTCHA');
      expect(realm.calls.authentication).toBe(0);
    },
  );

  it('refuses the code inside an array', async () => {
    const { guest, look } = await start();
    expect(await attempt(guest, { captcha: [await look(guest)] })).toBe('INVALID_CAPTCHA');
  });

  it('is spent by a right answer too', async () => {
    const { guest, look } = await start();
    const first = await look(guest);
    expect(await attempt(guest, { captcha: first, password: 'wrong' })).toBe('INVALID_CREDENTIALS');
    expect(await attempt(guest, { captcha: first })).toBe('INVALID_CAPTCHA');
    const second = await look(guest);
    expect(await attempt(guest, { captcha: second })).toBe('in');
    expect(await attempt(guest, { captcha: second })).toBe('INVALID_CAPTCHA');
  });

  it("takes neither another session's code nor an earlier one", async () => {
    const { guest, look, visitor } = await start();
    const other = visitor();
    await look(other);
    const code = await look(guest);
    expect(await attempt(other, { captcha: code })).toBe('INVALID_CAPTCHA');
    await look(guest);
    expect(await attempt(guest, { captcha: code })).toBe('INVALID_CAPTCHA');
  });

  it.each([
    [PASSWORD, 'in'],
    ['wrong', 'INVALID_CREDENTIALS'],
  ])('serves one of many parallel attempts with the password %j', async (password, outcome) => {
    const { guest, look, realm } = await start();
    const captcha = await look(guest);
    const outcomes = await Promise.all(Array.from({ length: 20 }, () => attempt(guest.copy(), { captcha, password })));
    expect(outcomes.filter((each) => each !== 'INVALID_CAPTCHA')).toEqual([outcome]);
    expect(realm.calls.authentication).toBe(1);
  });

  it('expires', async () => {
    const captcha = new ImageCaptcha({ ttl: 60_000, field: 'answer' });
    const { guest, look } = await start({ verifier: captcha }, captcha);
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
    const answerAfter = async (delay: number) => {
      const answer = await look(guest);
      vi.setSystemTime(Date.now() + delay);
      return attempt(guest, { answer });
    };
    expect(await answerAfter(60_000)).toBe('INVALID_CAPTCHA');
    expect(await answerAfter(59_999)).toBe('in');
  });

  it('is demanded after some failures, of a fresh session too, until a login', async () => {
    const { guest, look, visitor } = await start({ afterFailures: 2 });
    const failInBrowser = async () => {
      await guest.send('POST', '/login', { headers: PAGE, form: { username: 'alice', password: 'wrong' } });
      return (await guest.get('/login')).body;
    };
    expect(await failInBrowser()).toMatchObject({ code: 'INVALID_CREDENTIALS', captchaRequired: false });
    expect(await failInBrowser()).toMatchObject({ code: 'INVALID_CREDENTIALS', captchaRequired: true });
    expect(await failInBrowser()).toMatchObject({ code: 'INVALID_CAPTCHA', captchaRequired: true });
    expect(await attempt(visitor())).toBe('INVALID_CAPTCHA');
    expect(await attempt(visitor(), { username: 'bob' })).toBe('in');

    expect(await attempt(guest, { captcha: await look(guest) })).toBe('in');
    expect(await attempt(visitor())).toBe('in');
  });

  it('gives parallel guesses no more free attempts', async () => {
    const { visitor, realm } = await start({ afterFailures: 2 });
    await Promise.all(Array.from({ length: 9 }, () => attempt(visitor(), { password: 'wrong' })));
    expect(realm.calls.authentication).toBe(2);
  });

  it('asks a verifier of the application, which never sees the password', async () => {
    const seen: unknown[] = [];
    @Injectable()
    class TicketVerifier {
      async verify({ fields }: CaptchaAttempt) {
        seen.push(fields);
        if (fields.ticket === 'down') throw new Error('no route to the provider');
        return fields.ticket === 'good' || (fields.ticket as boolean);
      }
    }
    const { guest } = await start({ verifier: TicketVerifier });
    expect(await attempt(guest, { ticket: 'truthy' })).toBe('INVALID_CAPTCHA');
    expect(await attempt(guest, { ticket: 'down' })).toBe('SECURITY_UNAVAILABLE');
    expect(await attempt(guest, { ticket: 'good' })).toBe('in');
    expect(seen.at(-1)).toEqual({ username: 'alice', ticket: 'good' });
  });

  it("guards an application's own handler", async () => {
    const { guest, look } = await start();
    expect((await guest.post('/register', {})).body).toMatchObject({ statusCode: 401, code: 'INVALID_CAPTCHA' });
    const captcha = await look(guest);
    const replies = await Promise.all(Array.from({ length: 5 }, () => guest.post('/register', { captcha })));
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 401, 401, 401, 401]);
  });

  it('tells an outage of the store from a wrong answer', async () => {
    const { guest, look, store } = await start();
    const captcha = await look(guest);
    vi.spyOn(store, 'updateSession').mockRejectedValue(new Error('connection refused'));
    expect(await attempt(guest, { captcha })).toBe('SECURITY_UNAVAILABLE');
  });
});

describe('ImageCaptcha', () => {
  function setUp() {
    const store = new WatchedStore();
    const manager = new SecurityManager({ realms: [new TableRealm()], store });
    onTestFinished(() => manager.close());
    return { store, subject: manager.createSubject() };
  }

  it('draws every character', async () => {
    const image = await loadImage(await new ImageCaptcha({ length: 4 }).issue(setUp().subject));
    expect([image.width, image.height]).toEqual([148, 60]);
    const pen = createCanvas(image.width, image.height).getContext('2d');
    pen.drawImage(image, 0, 0);
    for (let cell = 0; cell < 4; cell++) {
      const { data } = pen.getImageData(14 + cell * 30, 0, 30, 60);
      expect(data.filter((value, index) => index % 4 === 1 && value < 150).length).toBeGreaterThan(100);
    }
  });

  it('uses no look-alike characters, and not Math.random', async () => {
    const { store, subject } = setUp();
    const random = vi.spyOn(Math, 'random').mockReturnValue(0.5);
    onTestFinished(() => random.mockRestore());
    const captcha = new ImageCaptcha({ length: 10 });
    const codes = new Set<string>();
    for (let round = 0; round < 60; round++) {
      await captcha.issue(subject);
      codes.add(store.lastCode);
    }
    expect(codes.size).toBe(60);
    expect(new Set([...codes].join(''))).toEqual(new Set('ACEHJKMNPRTWXY379'));
  });

  it('starts no session for a check', async () => {
    const { subject } = setUp();
    await expect(new ImageCaptcha().check(subject, 'ACEFHJ')).rejects.toThrow(CaptchaError);
    expect(subject.getSession().getHandle()).toBeUndefined();
  });

  it.each([
    [{ length: 3 }, /length must be a whole number from 4 to 10/],
    [{ ttl: 0 }, /ttl must be/],
    [{ field: '' }, /field must be/],
    [{ size: 5 }, /Unknown option "size"/],
  ])('refuses the options %j', (options, message) => {
    expect(() => new ImageCaptcha(options as any)).toThrow(message);
  });
});
