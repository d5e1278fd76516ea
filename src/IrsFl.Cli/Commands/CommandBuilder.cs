using System.CommandLine;
using System.CommandLine.Parsing;
using System.Globalization;

namespace IrsFl.Cli.Commands;

internal static class CommandBuilder
{
    /// <summary>A command whose help ends with an example.</summary>
    public static Command Create(string name, string summary, string example, params Symbol[] parts)
    {
        var command = new Command(name, summary) { new HelpWithExample(example).Option };
        foreach (var part in parts)
        {
            switch (part)
            {
                case Argument argument:
                    command.Add(argument);
                    // Otherwise a mistyped option would pass for a file name.
                    argument.Validators.Add(RefuseOptions);
                    break;
                case Option option:
                    command.Add(option);
                    break;
                case Command subcommand:
                    command.Add(subcommand);
                    break;
            }
        }

        return command;
    }

    /// <summary>Gives the command its work, which must heed the token.</summary>
    public static Command Does(this Command command, Action<ParseResult, CancellationToken> work)
    {
        command.SetAction(
            (parsed, cancellation) =>
            {
                work(parsed, cancellation);
                return Task.CompletedTask;
            }
        );
        return command;
    }

    public static Option<bool> Flag(string name, string description) => new(name) { Description = description };

    public static Option<string?> Text(string name, string valueName, string description, bool isRequired = false) =>
        new(name)
        {
            HelpName = valueName,
            Description = description,
            Required = isRequired,
        };

    public static Option<string?> Choice(string name, string description, params string[] choices) =>
        Text(name, string.Join('|', choices), description).AcceptOnlyFromAmong(choices);

    /// <summary>A number with a decimal point. The library's own parser would read "1,5" as 15.</summary>
    public static Option<T?> Number<T>(string name, string valueName, string description)
        where T : struct, System.Numerics.INumber<T> =>
        new(name)
        {
            HelpName = valueName,
            Description = description,
            CustomParser = result =>
            {
                if (
                    T.TryParse(result.Tokens[0].Value, NumberStyles.Float, CultureInfo.InvariantCulture, out var value)
                    && T.IsFinite(value)
                )
                {
                    return value;
                }

                result.AddError(
                    $"{name} needs {(typeof(T) == typeof(double) ? "a number such as 1.5" : "a whole number")}, not '{result.Tokens[0].Value}'."
                );
                return null;
            },
        };

    private static void RefuseOptions(ArgumentResult result)
    {
        if (result.Tokens.FirstOrDefault(token => token.Value.StartsWith("--", StringComparison.Ordinal)) is { } stray)
        {
            result.AddError($"There is no option '{stray.Value}'.");
        }
    }
}
