using IrsFl.Testbed;
using IrsFl.Testbed.Formats;

namespace IrsFl.Cli.Commands;

internal static class OutputGuard
{
    /// <summary>Fails before any work if the output cannot be written, or would replace one of the inputs.</summary>
    public static void RefuseToOverwriteInput(string output, IEnumerable<string?> inputs)
    {
        AtomicFile.CheckWritable(output);
        if (inputs.Any(input => !string.IsNullOrEmpty(input) && Path.GetFullPath(input) == Path.GetFullPath(output)))
        {
            throw new InvalidInputException($"{output}: this is also an input; choose another name for --out.");
        }
    }

    /// <summary>Says where <see cref="OutputFiles"/> kept the earlier files, if there were any.</summary>
    public static void NoteKept(string[] newPaths)
    {
        if (newPaths is not [])
        {
            Terminal.Note($"Kept the earlier {(newPaths is [_] ? "file" : "files")} as {string.Join(", ", newPaths)}");
        }
    }
}
