using IrsFl.Testbed;

namespace IrsFl.TestSupport;

internal static class Refusal
{
    /// <summary>Asserts that the work is refused as bad input, with all these words in the message.</summary>
    public static void Says(Func<object?> work, params string[] words)
    {
        var message = Assert.Throws<InvalidInputException>(work).Message;
        Assert.All(words, word => Assert.True(message.Contains(word, StringComparison.Ordinal), $"No '{word}' in: {message}"));
    }
}
