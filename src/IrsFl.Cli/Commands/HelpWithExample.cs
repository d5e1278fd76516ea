using System.CommandLine;
using System.CommandLine.Help;
using System.CommandLine.Invocation;

namespace IrsFl.Cli.Commands;

/// <summary>The usual help, then an example.</summary>
internal sealed class HelpWithExample(string example) : SynchronousCommandLineAction
{
    public HelpOption Option => new("--help", "-h") { Action = this, Recursive = false };

    public override bool ClearsParseErrors => true;

    public override int Invoke(ParseResult parseResult)
    {
        var exitCode = new HelpAction().Invoke(parseResult);
        Console.WriteLine($"Example:\n  {example}");
        return exitCode;
    }
}
