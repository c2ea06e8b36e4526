import { createRequire } from 'node:module';
import { ConfigurationError } from '../../errors/system.errors';
import { describeError } from '../../support/logger';

type Canvas = typeof import('@napi-rs/canvas');

const FONT_FILE = '@fontsource/roboto-mono/files/roboto-mono-latin-700-normal.woff2';
const FONT_FAMILY = 'nestjs-shiro captcha';
const CELL = 30;
const MARGIN = 14;
const HEIGHT = 60;

/** Only for the looks of a picture. The code itself comes from the secure source. */
const between = (low: number, high: number): number => low + Math.random() * (high - low);
const darkColour = (): string => `hsl(${Math.floor(between(0, 360))}, 55%, 28%)`;

export class CodePainter {
  private readonly canvas: Canvas;

  /** Loads the peers at once, so that a missing one stops the boot. */
  constructor() {
    const load = createRequire(__filename);
    try {
      this.canvas = load('@napi-rs/canvas') as Canvas;
      const { GlobalFonts } = this.canvas;
      if (!GlobalFonts.has(FONT_FAMILY) && !GlobalFonts.registerFromPath(load.resolve(FONT_FILE), FONT_FAMILY)) {
        throw new Error('the font cannot be read');
      }
    } catch (error) {
      throw new ConfigurationError(
        `ImageCaptcha cannot draw. Run: npm install @napi-rs/canvas @fontsource/roboto-mono. Cause: ${describeError(error)}`,
      );
    }
  }

  /** A PNG, encoded off the main thread. */
  paint(code: string): Promise<Buffer> {
    const width = code.length * CELL + 2 * MARGIN;
    const picture = this.canvas.createCanvas(width, HEIGHT);
    const pen = picture.getContext('2d');
    pen.fillStyle = '#f3f4f6';
    pen.fillRect(0, 0, width, HEIGHT);

    pen.textAlign = 'center';
    pen.textBaseline = 'middle';
    [...code].forEach((character, index) => {
      pen.save();
      pen.translate(MARGIN + (index + 0.5) * CELL + between(-2, 2), HEIGHT / 2 + between(-6, 6));
      pen.rotate(between(-0.35, 0.35));
      pen.transform(1, 0, between(-0.2, 0.2), 1, 0, 0);
      pen.font = `bold ${Math.round(between(34, 42))}px "${FONT_FAMILY}"`;
      pen.fillStyle = darkColour();
      pen.fillText(character, 0, 0);
      pen.restore();
    });

    const anyHeight = (): number => between(0, HEIGHT);
    for (let curve = 0; curve < 3; curve++) {
      pen.strokeStyle = darkColour();
      pen.lineWidth = between(1, 1.8);
      pen.beginPath();
      pen.moveTo(0, anyHeight());
      pen.bezierCurveTo(width / 3, anyHeight(), (2 * width) / 3, anyHeight(), width, anyHeight());
      pen.stroke();
    }
    for (let dot = 0; dot < width / 3; dot++) {
      pen.fillStyle = darkColour();
      pen.fillRect(between(0, width), anyHeight(), 1.5, 1.5);
    }
    return picture.encode('png');
  }
}
