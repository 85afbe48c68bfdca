// The intl plugin: it lends Node's knowledge of locales to programs in other languages.
import { Code, main, RpcError } from "@pluginart/runtime";
import * as expenses from "./gen/expenses/index.js";

class Formatter implements expenses.FormatterHandler {
  // The schema marks this method as cached, so the host asks once for each sum.
  format({ locale, currency, amount }: expenses.Money): expenses.TextInit {
    try {
      const style = new Intl.NumberFormat(locale, { style: "currency", currency });
      return { text: style.format(amount as Intl.StringNumericLiteral) };
    } catch (cause) {
      // Left alone, a RangeError would count as a bug in the plugin.
      throw new RpcError(Code.InvalidArgument, `cannot write ${currency} in the locale ${locale}`, { cause });
    }
  }
}

main(expenses.newFormatterService(new Formatter()));
