export { ImageCaptcha, type ImageCaptchaOptions } from './image.captcha';
