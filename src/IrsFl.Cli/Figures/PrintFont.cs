using IrsFl.Testbed;
using PdfSharp.Drawing;
using PdfSharp.Fonts;

namespace IrsFl.Cli.Figures;

/// <summary>The font that PDFs embed: this computer's Arial, which journals ask for, or the nearest that it has.</summary>
internal sealed class PrintFont(string path) : IFontResolver
{
    private static readonly string[] FileNames =
    [
        "Arial.ttf",
        "LiberationSans-Regular.ttf",
        "Arimo-Regular.ttf",
        "FreeSans.ttf",
        "NotoSans-Regular.ttf",
        "DejaVuSans.ttf",
    ];

    // PDFsharp takes one resolver for the life of a process.
    private static readonly Lazy<string> Family = new(() =>
    {
        var found = Find();
        GlobalFontSettings.FontResolver = new PrintFont(found);
        return Path.GetFileNameWithoutExtension(found);
    });

    public static XFont OfSize(double size) =>
        new(Family.Value, size, XFontStyleEx.Regular, new XPdfFontOptions(PdfSharp.Pdf.PdfFontEncoding.Unicode));

    public FontResolverInfo ResolveTypeface(string familyName, bool bold, bool italic) => new(familyName);

    public byte[] GetFont(string faceName) => File.ReadAllBytes(path);

    private static string Find()
    {
        var home = Environment.GetFolderPath(Environment.SpecialFolder.UserProfile);
        string[] folders =
        [
            Environment.GetFolderPath(Environment.SpecialFolder.Fonts),
            Path.Combine(home, ".local/share/fonts"),
            "/usr/share/fonts",
            "/usr/local/share/fonts",
            "/System/Library/Fonts",
        ];
        var search = new EnumerationOptions
        {
            RecurseSubdirectories = true,
            MaxRecursionDepth = 4,
            MatchCasing = MatchCasing.CaseInsensitive,
        };
        var files = folders
            .Where(Directory.Exists)
            .SelectMany(folder => Directory.EnumerateFiles(folder, "*.ttf", search))
            .Where(File.Exists)
            .ToLookup(file => Path.GetFileName(file), StringComparer.OrdinalIgnoreCase);
        return FileNames.SelectMany(name => files[name]).FirstOrDefault()
            ?? throw new InvalidInputException(
                "there is no font to embed in the PDFs. Install one, as with 'apt install fonts-liberation', or put one of "
                    + $"{string.Join(", ", FileNames)} into {folders[1]}."
            );
    }
}
